"""Scenario files and the simulated world: profiles, sensors and faults."""
