"""What runs at each node: the meter, the protocol, pings and the service."""
