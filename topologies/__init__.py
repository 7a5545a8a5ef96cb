"""Network maps: the catalogue, generators and file readers."""
