"""The state and the loading of any radial feeder, by passes along its tree of zones.

Every step of Newton's method solves one sparse linear system, and on a tree that can be done zone by zone.
In the pass *up*, a zone linearises its own equations, adds the blocks of the zones below it, eliminates its
own unknowns, and hands what is left to the zone above: a small block on the conductors that they share. In
the pass *down* it gets the solution on those conductors, and recovers its own. The result is that of
solving the whole system at once, and no message grows with the feeder.

A sample has four stages, each of one or more passes:

| stage | finds | module |
|---|---|---|
| open | the voltages at no load, and a first guess of the present ones | `opening` |
| fit | the loads, settings and voltages that explain the readings best | `fitting`, `fit_step`, `misfits` |
| trace | the largest multiple of those loads that the feeder can carry | `tracing`, `stepping`, `shortcut` |
| weigh | how far that may be off, from what the fit leaves uncertain | `fitting` |

At light load, a `precedent` often stands in for all but the first pass of the last two stages.

A `Worker` does one zone's arithmetic, and the `Pilot` at the substation decides what the next pass is.
Neither sends anything: agents carry their reports over the network, and `in_place` in one process.
A zone writes each system as a list of `terms`, in compiled kernels, and hands it to `elimination`. The
kernels are bound once to the zone's arrays and joined into programs, and `boxes` copy numbers between those
arrays and the messages.
docs/methods/passes.md has the equations.
"""
