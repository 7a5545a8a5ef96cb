"""Labs, studies, reports and the command line."""
