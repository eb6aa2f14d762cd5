"""The Schur complement: eliminating a zone's own unknowns from a linear system, and recovering them later.

With the zone's unknowns first and those at its top last, the matrix is

    [A  B]
    [C  D]

and the zone above needs only the Schur complement D − C A⁻¹ B. A right side needs no care of its own: it is
one more column at the top, whose unknown is −1. Likewise a weighted sum of the solution is one more row
there.

A system is written as a list of `terms`. The unknowns around the meter are the *core*. They are few and of
very different sizes, so they are eliminated with pivoting: by `dense`, or by `hub` at a bus with very many
lines. The unmetered rest of a zone is its `interior`, which can have thousands. That is eliminated first,
from the leaves inwards, in `blocks` of two by two whose `pattern` is worked out once.
"""
