"""All that decides where a zone's unknowns are, in its systems and in its messages.

Most zones of a feeder have one of a few shapes. Those of one shape share their arrays of places, so nothing
may write to these.
"""

from typing import NamedTuple

from voltswarm.estimation.zones.zone import Zone

SHAPES_KEPT = 256


class ChildShape(NamedTuple):
    """As in `Child`."""

    columns: tuple[int, ...]
    rows: tuple[int, ...]


class Shape(NamedTuple):
    own: int  # slots
    top: int
    children: tuple[ChildShape, ...]


def shape_of(zone: Zone) -> Shape:
    children = tuple(ChildShape(tuple(child.columns), tuple(child.rows)) for child in zone.children)
    return Shape(own=zone.own_slots, top=zone.top, children=children)
