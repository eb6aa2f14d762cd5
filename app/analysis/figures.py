"""What the commands' saved plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid

# Okabe and Ito's palette stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
SOLVABLE: dict[str, Any] = {"color": COLOURS[2], "alpha": 0.13, "linewidth": 0}  # the side with solutions
_FORMATS = (".png", ".svg", ".pdf")


def plot_path(path: str | Path) -> Path:
    """Checked, so that a command can refuse it before long work."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    return Path(path)


@contextmanager
def saved_figure(path: str | Path, size: tuple[float, float] = (8, 5)) -> Iterator[Figure]:
    """A figure to draw on, written to `path` on leaving."""
    path = plot_path(path)
    with matplotlib.rc_context():
        matplotlib.rcParams["axes.prop_cycle"] = cycler(color=COLOURS)
        matplotlib.rcParams["axes.grid"] = True
        matplotlib.rcParams["grid.alpha"] = 0.3
        matplotlib.rcParams["pdf.fonttype"] = 42  # publishers refuse the default, Type 3
        figure = Figure(figsize=size, dpi=130, layout="constrained")
        yield figure
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path)
        except OSError as error:
            raise InputError(f"{path}: cannot write the plot: {error.strerror}") from error


def growth_axis(grid: Grid) -> tuple[float, str]:
    """The MW or Mvar of a multiple of 1, and their name. That is the load, if there is any."""
    totals = {
        "Total load (MW)": grid.load.real.sum(),
        "Total generation (MW)": grid.generation.real.sum(),
        "Total load (Mvar)": grid.load.imag.sum(),
    }
    for label, total in totals.items():
        if total != 0:
            return float(total * grid.base_mva), label
    return 1.0, "Multiple of the assessed powers"


def unit_of(injection: str) -> str:
    """Of an axis such as "P:18" or "Q:18"."""
    return "MW" if injection.startswith("P") else "Mvar"


def injection_label(injection: str) -> str:
    quantity, _, bus = injection.partition(":")
    return f"Net injection {quantity} at bus {literal(bus)} ({unit_of(injection)})"


def literal(text: object) -> str:
    """A user's name for a bus or grid, safe from matplotlib's math mode."""
    return str(text).replace("$", r"\$")
