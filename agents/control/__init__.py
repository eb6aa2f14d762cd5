"""Acting: a controller chooses each device's level, and the dispatcher turns that into commands."""
