"""Demand that changes with time."""
