"""A run's report."""

from pathlib import Path

from voltswarm.reporting.frame import write_page
from voltswarm.results import open_run
from voltswarm.store import REPORT
from voltswarm.verdict import verdict


def report(folder: str | Path) -> Path:
    """Write report.html in a run's folder."""
    run = open_run(folder)
    return write_page(run.folder / REPORT, run.grid.name, verdict(run.summary, run.meta), [])
