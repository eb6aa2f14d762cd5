"""What few meters can hide: the loading if any one meter is wrong, or a section has grown or moved.

The loading's gradient knows only today's weak spot, and either trouble can make another the weakest. So these
hypotheses are judged by the *stress* of every port: with D the share by which a linear power flow lowers its
voltage,

    stress = 2 (Re D + |D|)

On a single line that is the loading itself. Loads along the way count for less than it says, so a port's own
loading is at most the lesser of its stress and the feeder's loading L. A hypothesis moves load within a zone,
which changes D by one more linear power flow in that zone alone. Then

    bound = max over all ports of  min(L, stress) + the rise of the stress

`response` has the linear power flow, `meter`, `sections` and `transfers` the load that each hypothesis moves,
and `bound` a zone's pass.
"""
