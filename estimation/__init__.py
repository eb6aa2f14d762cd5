"""The state and the loading of any radial feeder, by passes along its tree of zones.

Every step of Newton's method solves one sparse linear system, and on a tree that can be done zone by zone.
In the pass *up*, a zone linearises its own equations, adds those from the zones below it, eliminates its own
unknowns, and hands the *Schur complement* to the zone above: a small block on the conductors that they share.
In the pass *down* it gets the solution on those conductors, and recovers its own. The result is that of
solving the whole system at once, and no message grows with the feeder.

| package | job |
|---|---|
| `zones` | cutting a feeder into zones, and what they say to each other |
| `schur` | eliminating a zone's unknowns |
| `network` | a zone's equations, and the first stage of a sample: the initial guess |
| `state` | state estimation: the loads, settings and voltages that explain the readings best |
| `continuation` | the largest multiple of those loads that the feeder can carry, and its gradient |
| `contingencies` | the generation behind the net demand, and the states that contingencies leave |
| `hypotheses` | what few meters can hide: one wrong meter, or one grown section |
| `relief` | the cheapest change of demand that brings the loading down to a target |
| `passes` | taking a sample through those stages |
| `placement` | where meters tell most |

docs/methods/passes.md has the method.
"""
