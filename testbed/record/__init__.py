"""What is recorded, for the model and for packets alike: events, results and run folders."""
