"""What both sides of a sandbox's wall share: starting the worker, and the calls between them."""
