"""Grids from tables of buses and lines."""
