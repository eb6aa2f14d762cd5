"""Readers of users' grids and tables."""
