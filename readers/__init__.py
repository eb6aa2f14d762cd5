"""Every file that a user brings: grids, profiles and other tables."""
