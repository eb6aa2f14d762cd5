"""Tables laid out as public tools export them, with details above the data and a legend below."""

import pytest

from voltswarm.readers.tables.table import read_table

PLACE = "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t8.000\nElevation (m):\t250\n"
LEGEND = (
    "\nP: power of the system (W)\nG(i): irradiance on the plane (W/m2)\nH_sun: height of the sun (degree)\n"
    "T2m: air temperature (degree Celsius)\nInt: 1 marks a reconstructed value\n\n\n"
    "PVGIS (c) European Union, 2001-2024\n"
)
# The text above the header, the header, a row, and the text below the data.
EXPORTS = {
    "PVGIS": (
        PLACE + "Radiation database:\tPVGIS-SARAH2\n\n\nSlope: 25 deg. \nAzimuth: 0 deg. \n"
        "Nominal power of the PV system (c-Si) (kWp):\t1.0\nSystem losses (%):\t14.0\n",
        "time,P,G(i),H_sun,T2m,Int",
        "202006{day:02}:{hour:02}10,{value},823.1,61.2,20.5,0.0",
        LEGEND,
    ),
    "PVGIS, a typical year": (
        PLACE + "month,year\n" + "".join(f"{month},2012\n" for month in range(1, 13)),
        "time(UTC),P,RH,G(h)",
        "201201{day:02}:{hour:02}00,{value},71.5,0.0",
        LEGEND,
    ),
    "PVWatts": (
        'PVWatts: Hourly PV Performance Data,,,,\nRequested Location:,"golden, co",,,\n'
        + "".join(f"Setting {letter} (%):,14.08,,,\n" for letter in "abcdefghijklmnopqrstuvwxyz")
        + ",,,,\n",
        "Month,Day,Hour,Beam Irradiance (W/m^2),P (W)",
        "1,{day},{hour},0,{value}",
        "Totals, , ,2041421,6023671.24\n",
    ),
    "Renewables.ninja": (
        "# Renewables.ninja Solar PV (Point API) - 51.500, -0.100 - Version: 1.3\n"
        "# Units: time in UTC, local_time in Europe/London, P in kW\n"
        '# {"units": {"time": "UTC", "local_time": "Europe/London", "P": "kW"}, "params": {"lat": "51.5", '
        '"lon": "-0.1", "capacity": "1", "tilt": "35", "raw": false}}\n',
        "time,local_time,P",
        "2019-01-{day:02} {hour:02}:00,2019-01-{day:02} {hour:02}:00,{value}",
        "",
    ),
}


def export(path, name, rows):
    above, header, row, below = EXPORTS[name]
    data = [row.format(day=1 + at // 24, hour=at % 24, value=at + 0.5) for at in range(rows)]
    path.write_text(above + "\n".join([header, *data, below]), newline="\r\n")
    return read_table(path)


@pytest.mark.parametrize("rows", [2, 5, 24, 45, 240])
@pytest.mark.parametrize("name", EXPORTS)
def test_only_the_data_is_read(tmp_path, name, rows):
    table = export(tmp_path / "pv.csv", name, rows)
    assert ",".join(table.headers) == EXPORTS[name][1]
    assert table.numbers(table.column("P")).tolist() == [at + 0.5 for at in range(rows)]


def test_the_text_around_the_data_is_kept(tmp_path):
    remarks = export(tmp_path / "pv.csv", "PVGIS", 5).remarks
    assert {"Slope: 25 deg.", "P: power of the system (W)"} <= set(remarks)
    remarks = export(tmp_path / "pv.csv", "Renewables.ninja", 5).remarks
    assert remarks[1] == "# Units: time in UTC, local_time in Europe/London, P in kW"
    assert len(remarks) == 3
