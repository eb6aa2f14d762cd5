"""Recorded readings, which stand in for the plant in a run and for the field in a deployment."""
