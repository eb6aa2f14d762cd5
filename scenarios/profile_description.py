"""How a profile file was understood, as plain data."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from voltswarm.grid.errors import raise_problems
from voltswarm.grid.model import Grid
from voltswarm.readers.profiles.reader import ProfileTable, read_file
from voltswarm.readers.profiles.settings import ProfileFile
from voltswarm.readers.profiles.stated import kilo, quantity_of, unit_of
from voltswarm.readers.profiles.timing import as_datetime
from voltswarm.readers.profiles.zones import usual_step
from voltswarm.readers.values import HOUR, format_time
from voltswarm.scenarios.complaints import complaints
from voltswarm.scenarios.profiles import load_series


def describe_profile(path: str | Path, grid: Grid | None = None, **settings: Any) -> dict[str, Any]:
    """Read a profile as a scenario would, and say what was found.

    Args:
        path: A CSV or xlsx file.
        grid: If given, the file is also tried as this grid's load profile.
        settings: Those of a scenario's `profile` table, such as `column` or `timezone`.

    Returns:
        Data that can be written as JSON:
        - `source`, `rows`, `notes`, and `unread`: the headers of columns without numbers.
        - `time_columns`, and `time_kind`: "dates", "typical year", "times of day" or "elapsed".
        - `first` and `last` as text, `zone`, `span_s` and `step_s` (None if the rows are uneven).
        - `columns`: each with `name`, `unit`, `meaning`, `min`, `mean`, `max`, `energy_kwh` (None unless it
          is an active power) and `values`.
        - `times_s`: the real seconds from the first row, to plot the values against.
        - `rating_kw`: the size of the PV plant that the file names, or None.
        - `load_mw`: with a grid, its total load at each row; otherwise None.

    Examples:
        describe_profile("meter.csv", timezone="Europe/Berlin")["columns"][0]["energy_kwh"]
    """
    try:
        file = ProfileFile.model_validate({"file": str(path), **settings})
    except ValidationError as error:
        raise_problems(str(path), complaints(error, ProfileFile))
        raise
    table = read_file(file)
    notes = list(table.notes)
    load_mw = None
    if grid is not None:
        series = load_series(table, file, grid)
        notes += series.notes
        load_mw = (series.total_load(grid) * grid.base_mva).tolist()
    return {
        "source": table.source,
        "rows": len(table.times_s),
        "time_columns": list(table.time_headers),
        "time_kind": table.timing.kind,
        "first": _row_time(table, 0),
        "last": _row_time(table, -1),
        "zone": table.timing.zone,
        "span_s": table.span_s if len(table.times_s) > 1 else None,
        "step_s": usual_step(table.times_s),
        "columns": [_column(table, name) for name in table.columns],
        "unread": list(table.unread),
        "times_s": table.times_s.tolist(),
        "rating_kw": table.rating_kw,
        "load_mw": load_mw,
        "notes": notes,
    }


def _row_time(table: ProfileTable, row: int) -> str:
    wall = table.timing.wall[row]
    if not table.timing.has_dates:
        return format_time(wall)
    text = as_datetime(wall).isoformat(" ", "seconds").removesuffix(":00")
    return text if table.timing.kind == "dates" else text[len("2001-") :]


def _column(table: ProfileTable, name: str) -> dict[str, Any]:
    header = table.headers[name]
    values = table.columns[name]
    kw = kilo("W", header)
    energy_kwh = None
    if kw and len(values) > 1:
        energy_kwh = float(kw * values @ np.diff(table.times_s, append=table.span_s) / HOUR)
    return {
        "name": name,
        "unit": unit_of(header).replace("%", "pu"),  # the values have become fractions
        "meaning": quantity_of(header),
        "min": float(values.min()),
        "mean": float(values.mean()),
        "max": float(values.max()),
        "energy_kwh": energy_kwh,
        "values": values.tolist(),
    }
