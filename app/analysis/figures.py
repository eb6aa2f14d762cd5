"""What the commands' saved plots share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from voltswarm.grid.errors import InputError

# Okabe and Ito's palette stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_FORMATS = (".png", ".svg", ".pdf")


@contextmanager
def saved_figure(path: str | Path, size: tuple[float, float] = (8, 5)) -> Iterator[Figure]:
    """A figure to draw on, written to `path` on leaving."""
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    with matplotlib.rc_context():
        matplotlib.rcParams["axes.prop_cycle"] = cycler(color=COLOURS)
        matplotlib.rcParams["axes.grid"] = True
        matplotlib.rcParams["grid.alpha"] = 0.3
        figure = Figure(figsize=size, dpi=130, layout="constrained")
        yield figure
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path)
        except OSError as error:
            raise InputError(f"{path}: cannot write the plot: {error.strerror}") from error


def literal(text: object) -> str:
    """A user's name for a bus or grid, safe from matplotlib's math mode."""
    return str(text).replace("$", r"\$")
