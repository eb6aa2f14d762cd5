"""A field deployment: each party a process of its own, on the wall clock and a real broker."""
