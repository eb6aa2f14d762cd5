"""Voltswarm measured against its peers: `python -m benchmarks [name…]`."""
