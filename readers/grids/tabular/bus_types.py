"""Which buses are slack, PV and PQ. Books and programs number these types in different ways."""

import numpy as np

from voltswarm.grid.arrays import Indices, Mask
from voltswarm.grid.errors import listing
from voltswarm.grid.model import PQ, PV, SLACK
from voltswarm.readers.grids.tabular.statements import KINDS, Statements, how_to_state
from voltswarm.readers.tables.cells import name_key
from voltswarm.readers.tables.columns import Columns

_NAMES = {SLACK: "slack", PV: "PV", PQ: "PQ"}
_MATPOWER = {"0": PQ, "1": PQ, "2": PV, "3": SLACK}  # with the 0 of the IEEE common format
_CODINGS = (
    _MATPOWER,
    {"1": SLACK, "2": PV, "3": PQ},
    {"1": SLACK, "2": PV, "0": PQ},
    {"1": SLACK, "2": PQ, "3": PV},
    {"0": SLACK, "1": PQ, "2": PV},
    {"0": SLACK, "1": PV, "2": PQ},
)


def bus_kinds(
    table: Columns, statements: Statements, *, loaded: Mask, generating: Mask, held: Mask
) -> Indices:
    """Each row's type. The masks say which rows have a load, a generator and a voltage setpoint."""
    flagged = np.array(table.flags("slack", False), bool)
    words = [name_key(str(word)) for word in table.table.ids(table.found["type"])] if "type" in table else []
    codes = {word for word in words if word.isdigit()}

    def kinds_under(coding: dict[str, int]) -> Indices:
        meanings = KINDS | coding
        return np.where(flagged, SLACK, [meanings.get(word, PQ) for word in words] or PQ)

    coding = statements.type_codes() if codes else {}
    if codes and not coding:
        doubts = [
            (_doubt(kinds_under(each), loaded, generating, held, usual=each is _MATPOWER), each)
            for each in _CODINGS
            if codes <= each.keys()
        ]
        coding = _likeliest(doubts, codes, table)
        if coding and any(coding[code] != _MATPOWER[code] for code in codes):
            statements.notes.append(f"{table.label}: the type codes were read as {_spelled(coding, codes)}.")
        if not coding:  # reported; one slack spares the user a second message
            return np.where(np.arange(len(words)) == 0, SLACK, PQ)
    table.words("type", KINDS | coding | {"-": PQ}, PQ, "slack, PV or PQ")
    return kinds_under(coding)


def _doubt(kinds: Indices, loaded: Mask, generating: Mask, held: Mask, usual: bool) -> int | None:
    """0 if these types are as in most grids, 1 if they are possible, and None if they are not."""
    slack = kinds == SLACK
    # A load that was taken for a PV bus or a slack would hold its voltage, and hide a collapse.
    if not slack.any() or slack.all() or (not usual and ((kinds == PV) & ~(generating & held)).any()):
        return None
    if slack.sum() == 1:
        return int(loaded[slack].any())
    if not usual:
        return None
    if not (loaded | generating)[slack].any():
        return 0
    return 1 if slack.sum() < (kinds == PQ).sum() else None


def _likeliest(
    doubts: list[tuple[int | None, dict[str, int]]], codes: set[str], table: Columns
) -> dict[str, int]:
    least = min((doubt for doubt, _ in doubts if doubt is not None), default=0)
    best = {_spelled(coding, codes): coding for doubt, coding in doubts if doubt == least}
    if len(best) == 1:
        return next(iter(best.values()))
    table.refuse(
        f"it is not clear which of the type codes {listing(sorted(codes))} marks the slack bus; write slack, "
        f"PV and PQ instead, or {how_to_state('type codes: 1 = slack, 2 = PV, 3 = PQ')}"
    )
    return {}


def _spelled(coding: dict[str, int], codes: set[str]) -> str:
    return ", ".join(f"{code} = {_NAMES[coding[code]]}" for code in sorted(codes))
