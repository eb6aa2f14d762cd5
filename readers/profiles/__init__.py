"""Time series from the user's CSV or xlsx file."""
