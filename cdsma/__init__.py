"""The cDSMA algorithm and its graph model."""
