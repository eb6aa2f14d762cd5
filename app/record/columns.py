"""The timeline's columns, with their SQLite types. docs/results.md says what each means."""

from typing import TypeAlias

Row: TypeAlias = dict[str, float | int | str | None]

COLUMNS = {
    "time_s": "REAL",
    "solvable": "INTEGER",
    "vsi_true": "REAL",
    "vsia_true": "REAL",
    "loading_true": "REAL",
    "vsia_agents_min": "REAL",
    "vsia_agents_max": "REAL",
    "vsi_agents": "REAL",
    "loading_agents": "REAL",
    "alarm": "INTEGER",
    "certified_fraction": "REAL",
    "dc_distance": "REAL",
    "load_mw": "REAL",
    "pv_mw": "REAL",
    "vmin_pu": "REAL",
    "state": "TEXT",
    "basis": "TEXT",
    "weakest_bus": "TEXT",
    "coverage": "REAL",
    "age_s": "REAL",
    "live_agents": "INTEGER",
    "alarming_agents": "INTEGER",
    "converge_s": "REAL",
    "central_state": "TEXT",
    "snapshot_coverage": "REAL",
    "late_parts": "INTEGER",
    "missing_parts": "INTEGER",
    "unobservable_buses": "INTEGER",
    "chi2_ratio": "REAL",
    "unsolvable_fraction": "REAL",
    "vsi_central": "REAL",
    "margin": "REAL",
    "margin_loading": "REAL",
    "boundary_distance": "REAL",
    "messages_sent": "INTEGER",
    "messages_delivered": "INTEGER",
    "bytes_sent": "INTEGER",
    "peer_messages": "INTEGER",
    "peer_bytes": "INTEGER",
    "gap": "INTEGER",
    "weakest_phase": "TEXT",
    "loading_high": "REAL",
    "line_factor": "REAL",
    "limits_true": "TEXT",
    "limits_true_bus": "TEXT",
    "limits_true_value": "REAL",
    "limits_agents": "TEXT",
    "limits_agents_bus": "TEXT",
    "limits_agents_value": "REAL",
    "state_delivered": "TEXT",
    "dark_buses": "INTEGER",
    "unserved_mw": "REAL",
    "state_vsia": "TEXT",
    "limits_true_phase": "TEXT",
    "limits_agents_phase": "TEXT",
}


def spreadsheet_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    if not isinstance(value, str) or value.removeprefix("-").isdecimal():
        return value
    return f"'{value}" if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value
