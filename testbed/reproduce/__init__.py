"""``cdsma reproduce``: the paper's experiments, on the graph model."""
