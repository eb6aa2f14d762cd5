"""Zones, and their state estimate, continuation, bounds and meter placement."""
