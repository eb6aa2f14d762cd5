"""The stability methods, as pure functions of a grid and a state."""
