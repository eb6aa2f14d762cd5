"""One figure of a run or a sweep, at the width of a journal's page."""

from pathlib import Path

import matplotlib

from voltswarm.analysis.figures import saved_figure
from voltswarm.grid.errors import InputError
from voltswarm.record.folders import folder_of, is_sweep, newest_in
from voltswarm.record.store import reading
from voltswarm.reporting.run_view import RunView
from voltswarm.results.run_figure import draw_run
from voltswarm.results.sweep_figure import draw_sweep
from voltswarm.sweeps.results import Sweep

_PAGE_INCHES = (7.0, 6.0)


def plot(folder: str | Path, path: str | Path) -> Path:
    """Save a figure for a paper: a run over time, or a sweep's scores with their intervals.

    Args:
        folder: The folder of a run or a sweep. That of a deployment stands for its newest run.
        path: The figure's file, ending in .svg, .pdf or .png.

    Returns:
        The path written.

    Examples:
        >>> import voltswarm
        >>> run = voltswarm.run({"grid": "case12da", "duration": "10min"}, transport="sim", report=False)
        >>> voltswarm.plot(run.folder, "run.svg").name
        'run.svg'
    """
    folder = newest_in(folder_of(folder))
    with saved_figure(path, _PAGE_INCHES) as figure:
        matplotlib.rcParams["font.size"] = 8
        if is_sweep(folder):
            draw_sweep(figure, Sweep(folder))
        else:
            with reading(folder) as database:
                view = RunView(database)
                if not len(view.time):
                    raise InputError(f"{folder} has no sample to plot yet")
                draw_run(figure, view)
    return Path(path)
