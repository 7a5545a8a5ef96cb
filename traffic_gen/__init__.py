"""Demand models, the request client and iperf3."""
