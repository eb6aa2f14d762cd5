"""`headroom`: how many kilowatts more a grid can carry, where, and after which contingency."""
