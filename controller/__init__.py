"""The Ryu app that points every switch at the service."""
