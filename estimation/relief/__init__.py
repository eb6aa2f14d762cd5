"""Relief: the cheapest change of demand that brings the loading down to a target.

At a nose k that has been found, the loading Lₖ has a gradient. So with xⱼ the share of offer j that is
taken, cⱼ its cost and aₖⱼ how far all of it lowers that loading, a plan must meet a *cutting plane*, or
*cut*:

    minimise Σ cⱼ xⱼ    so that    Σ aₖⱼ xⱼ ≥ Lₖ − target    for every k

One cut is not enough. A feeder has several weak spots, and relief on one phase can load another. So each
plan is followed to its own nose, which is one more cut, until a plan meets the target.

Zones send their `offers` up. Where a subtree has too many for one message, those that are most alike go as
one. The substation solves the linear `programme`, and the shares that it takes go down the same way.
"""

ROOM = 0.02  # below the target, from which relief is released
RELEASE = 0.3  # the share of it that may go in one sample
