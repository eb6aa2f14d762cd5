"""Public entry points for analysing one grid, and their plots."""
