"""`reproduce`: the five papers' figures beside ours."""

from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from voltswarm.analysis.papers.rows import PaperRow
from voltswarm.grid.errors import InputError, suggestion
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.formats import load_grid

PAPERS = ("aolaritei", "nguyen", "jeeninga", "weng", "ali")


@dataclass(frozen=True)
class Reproduction:
    rows: tuple[PaperRow, ...]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"rows": [asdict(row) | {"difference": row.difference} for row in self.rows]}


def reproduce(paper: str | None = None, *, feeder56: Grid | str | Path | None = None) -> Reproduction:
    """Recompute the tables of one paper, named by its first author, or of all five.

    Args:
        paper: "ali", "aolaritei", "jeeninga", "nguyen" or "weng"; None for all.
        feeder56: The 56-bus feeder case_ieee123.m, which three of the papers use and which cannot be
            shipped. Without it, the rows that need it have no value of ours.

    Returns:
        A row for each figure, with the printed value and ours, in the paper's units.

    Examples:
        >>> from voltswarm import reproduce
        >>> row = reproduce("jeeninga").rows[0]
        >>> bool(abs(row.ours - row.printed) < 0.01)
        True
    """
    names = PAPERS if paper is None else (paper.strip().lower(),)
    if names[0] not in PAPERS:
        raise InputError(f"unknown paper {paper!r}: choose {', '.join(PAPERS)}{suggestion(names[0], PAPERS)}")
    feeder = None if feeder56 is None else load_grid(feeder56)
    if feeder and feeder.size != 56:
        raise InputError(f"{feeder.name} has {feeder.size} buses, so it is not the papers' 56-bus feeder")
    modules = (import_module(f"voltswarm.analysis.papers.{name}") for name in names)
    return Reproduction(tuple(row for module in modules for row in module.paper_rows(feeder)))
