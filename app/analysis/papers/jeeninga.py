"""The numerical example of Jeeninga, recomputed."""

from voltswarm.analysis.distance.api import distance
from voltswarm.analysis.papers.rows import PaperRow
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.formats import load_grid

_PAPER = "Jeeninga"


def paper_rows(feeder56: Grid | None) -> list[PaperRow]:
    """The paper uses case39 alone, so `feeder56` plays no part."""
    grid = load_grid("case39")
    base, loaded, past = (
        distance(grid, analogue="reactive", add=add, method="sdp", reactive_limits=False)
        for add in (0, 2.0, 2.3)
    )
    return [
        PaperRow(
            _PAPER,
            "case39, ∞-norm distance",
            2.1838930,
            base.distance,
            "the paper's solver tolerance: its two distances should differ by exactly 2, and miss by 1e-6",
        ),
        PaperRow(_PAPER, "case39, with 2.0 added to every demand", 0.1838941, loaded.distance),
        PaperRow(
            _PAPER,
            "case39, with 2.3 added: feasible (1) or not (0)",
            0,
            float(past.feasible),
            f"every demand is {past.shortfall:.6f} too high",
        ),
    ]
