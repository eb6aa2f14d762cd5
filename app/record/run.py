"""Reading a run's folder."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from voltswarm.grid.arrays import Floats
from voltswarm.grid.model import Grid
from voltswarm.record.columns import COLUMNS
from voltswarm.record.controls import controls_of, read_positions
from voltswarm.record.database import read_meta
from voltswarm.record.grid_data import grid_from_data
from voltswarm.record.scoring import summarise
from voltswarm.record.store import RECORD, reading

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """A finished, killed or still running run, as far as it had got when it was opened.

    `run` and `open_run` return one. Its tables are read from the record on first use.

    Args:
        folder: The run's folder.

    Attributes:
        folder: The run's folder.
        summary: The scores, such as "peak_loading" (1 is collapse) and "first_alarm_s" (seconds from the
            start). docs/results.md defines each.
        meta: What was run: the scenario, the grid, the faults and the versions of the libraries.

    Examples:
        >>> import voltswarm
        >>> run = voltswarm.run({"grid": "case33bw", "duration": "1min"}, report=False)
        >>> run.summary["collapses"]
        0
        >>> run.voltages.shape == (len(run.timeline), 33)
        True
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with reading(folder) as database:
            self.meta = read_meta(database)
            self.summary: dict[str, Any] = summarise(database, self.meta)
            self._last = database.execute("SELECT coalesce(max(sample), -1) FROM timeline").fetchone()[0]

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r}, {self.summary['samples']} samples)"

    @cached_property
    def grid(self) -> Grid:
        """The grid that was run, from the record's own copy."""
        return grid_from_data(self.meta["grid"])

    @cached_property
    def timeline(self) -> "pd.DataFrame":
        """One row for each sample, with NaN for no value."""
        frame = self._frame(f"SELECT {', '.join(COLUMNS)} FROM timeline WHERE sample <= ? ORDER BY sample")
        empty = [name for name, kind in COLUMNS.items() if kind != "TEXT" and frame[name].dtype == object]
        return frame.astype(dict.fromkeys(empty, float))

    @cached_property
    def flags(self) -> "pd.DataFrame":
        """What was found at which bus and time, and by whom."""
        columns = "time_s, bus, finding, source"
        return self._frame(f"SELECT {columns} FROM flags JOIN timeline USING (sample) WHERE sample <= ?")

    @cached_property
    def voltages(self) -> Floats:
        """Voltage magnitudes (p.u.), samples by buses in the order of `grid.bus_ids`; NaN in collapse."""
        return self._by_bus("voltage")

    @cached_property
    def phase_voltages(self) -> Floats:
        """Each phase's voltage (p.u.), samples by buses by 3; NaN where there is none, as on a balanced grid.

        Where there is no ground, phase 1 stands for the voltage between 1 and 2, and so on.
        """
        return self._by_bus("phases", 3)

    @cached_property
    def agent_vsia(self) -> Floats:
        """The VSIA that each agent held, samples by buses; NaN where it had none."""
        return self._by_bus("vsia")

    @cached_property
    def controls(self) -> "pd.DataFrame":
        """Each regulator's tap number (0 is neutral), and the share of each capacitor that was switched in.

        Rows go by `time_s`, and columns by names such as "transformer.reg1". NaN is a position that is
        not known. A balanced grid has no column.
        """
        import pandas as pd

        controls = controls_of(self.grid)
        with reading(self.folder) as database:
            positions = read_positions(database, controls)[: self.summary["samples"]]
        return pd.DataFrame(positions, self.timeline["time_s"], [control.name for control in controls])

    def _frame(self, query: str) -> "pd.DataFrame":
        import pandas as pd

        with reading(self.folder) as database:
            return pd.read_sql_query(query, database, params=[self._last])

    def _by_bus(self, column: str, *phases: int) -> Floats:
        values = np.full((self.summary["samples"], self.grid.size, *phases), np.nan)
        with reading(self.folder) as database:
            query = f"SELECT {column} FROM buses WHERE sample <= ? ORDER BY sample"
            for row, (blob,) in enumerate(database.execute(query, [self._last])):
                if blob is not None:
                    values[row] = np.frombuffer(blob, "<f4").reshape(values.shape[1:])
        return values


def open_run(folder: str | Path) -> Run:
    """Open a run that is finished, was killed or is still going.

    Args:
        folder: The run's folder, or the run.sqlite in it.

    Returns:
        The run, as far as it has got. Open it again to see later samples.

    Raises:
        InputError: There is no record there, or it is damaged or from a newer Voltswarm.

    Examples:
        >>> import voltswarm
        >>> folder = voltswarm.run({"grid": "case33bw", "duration": "1min"}, report=False).folder
        >>> voltswarm.open_run(folder).summary["finished"]
        True
    """
    path = Path(folder)
    if path.name == RECORD:
        return Run(path.parent)
    return Run(path)
