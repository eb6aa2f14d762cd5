"""A zone's network: its `equations`, the linear system of its power `flow`, and the `initial_guess`."""
