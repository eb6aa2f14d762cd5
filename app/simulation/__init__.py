"""Wiring a scenario into a run, and scoring it."""
