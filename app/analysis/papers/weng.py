"""The tables and examples of Weng, Rajagopal and Zhang, recomputed."""

from collections.abc import Iterator

from voltswarm.analysis.margin.api import MarginResult, margin
from voltswarm.analysis.papers.examples import weng_triangle
from voltswarm.analysis.papers.rows import PaperRow
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.formats import load_grid

_PAPER = "Weng"
# fmt: off
_MARGINS = {
    "4gs": 27, "5": 156.5, "6ww": 6.4, "9Q": 7.4, "9target": 14.0, "14": 7.7, "24_ieee_rts": 38.7, "30": 6,
    "30pwl": 6, "30Q": 6, "39": 20, "57": 20, "89pegase": 30, "118": 8.6, "145": 1606, "300": 69.9,
    "1354pegase": 32.1, "1888rte": 360.2, "1951rte": 345.5, "2383wp": 21.0, "2736sp": 14.6, "2737sop": 14.1,
    "2746wop": 10.9, "2746wp": 11.0, "2848rte": 679.9, "2868rte": 672.6, "2869pegase": 35.8, "3012wp": 16.4,
    "3120sp": 15.7, "6468rte": 1741.5, "6470rte": 1769.3, "6495rte": 1754.0, "6515rte": 1756.6,
    "9241pegase": 23.1, "13659pegase": 17.1,
}
_THEVENIN = {
    "57": 5.4, "89pegase": 3.5, "118": 3.4, "145": 1.1, "300": 1, "1354pegase": 3,
    "1888rte": 3, "1951rte": 1.1,
}
# fmt: on
_FIRST_BUS = "the paper holds the file's first bus fixed, which here is not the slack; so do we"
_SHIFTERS = (
    "first bus fixed; this case has phase shifters, which the paper's (7) gets wrong by taking the "
    "admittance matrix as symmetric"
)
_ALL_OF_IT = f"{_SHIFTERS}. With that error we get the paper's figure to its last digit"
# Each case is named, so that a new difference gets no explanation that nobody has checked.
_REMARKS = {
    **dict.fromkeys(("5", "24_ieee_rts", "39", "89pegase", "145", "300"), _FIRST_BUS),
    **dict.fromkeys(("1354pegase", "3012wp", "3120sp"), _FIRST_BUS),
    **dict.fromkeys(("2746wop", "2746wp", "2869pegase", "9241pegase", "13659pegase"), _ALL_OF_IT),
    **dict.fromkeys(("2848rte", "2868rte", "6468rte", "6470rte", "6495rte", "6515rte"), _ALL_OF_IT),
    "1888rte": f"{_SHIFTERS}. With that error we get 1540, so it is not the whole reason",
    "1951rte": f"{_SHIFTERS}. With that error we get 1536, so it is not the whole reason",
    "2383wp": f"{_SHIFTERS}. With that error we get 20.9; the rest is not traced",
    "2736sp": f"{_SHIFTERS}. With that error we get 14.0; the rest is not traced",
    "2737sop": f"{_SHIFTERS}. With that error we get 13.6; the rest is not traced",
    "9target": "not reproduced, and we know no reason",
    "118": "here the paper seems to hold the real slack fixed; so do we. The last 1% is not traced",
}


def paper_rows(feeder56: Grid | None) -> list[PaperRow]:
    results = {case: _as_in_the_paper(case) for case in _MARGINS}
    on_boundary = sum(bool(result.on_boundary) for result in results.values())
    return [
        *_three_buses(),
        PaperRow(_PAPER, f"Table I, cases on the boundary, of {len(results)}", 0, on_boundary),
        *(
            PaperRow(
                _PAPER,
                f"Table II, margin of case{case}",
                _MARGINS[case],
                result.margin,
                _REMARKS.get(case, ""),
            )
            for case, result in results.items()
        ),
        *_other_systems(feeder56),
        *(_thevenin(case, results[case]) for case in _THEVENIN),
        PaperRow(
            _PAPER,
            "case118 with Q at bus 69 within ±50 Mvar",
            6.1,
            margin("case118", limits={"Q:69": (-0.5, 0.5)}, reactive_limits=False).margin,
            "not reproduced; the case's -82 Mvar breaks this limit, so we forbid it to fall further",
        ),
    ]


def _as_in_the_paper(case: str) -> MarginResult:
    grid = load_grid(f"case{case}")
    return margin(grid, reference=None if case == "118" else grid.bus_ids[0], reactive_limits=False)


def _three_buses() -> Iterator[PaperRow]:
    grid = weng_triangle()
    for voltage, printed in ((0.5, 1), (0.25, 0)):
        ours = margin(grid, voltage=[1, voltage, voltage]).on_boundary
        yield PaperRow(
            _PAPER, f"3 buses at v = {voltage}: on the boundary (1) or not (0)", printed, int(bool(ours))
        )
    point = margin(grid).pareto()
    yield PaperRow(_PAPER, "3 buses, Pareto point of equal weights: v", 0.5, float(abs(point.voltage[1])))
    yield PaperRow(
        _PAPER, "3 buses, Pareto point of equal weights: p", 0.25, float(point.consumption[1].real)
    )


def _other_systems(feeder56: Grid | None) -> Iterator[PaperRow]:
    for buses, printed in ((3, 13.5), (8, 79)):
        quantity = f"Table II, margin of the {buses}-bus system"
        yield PaperRow(_PAPER, quantity, printed, None, "the paper does not give this system's data")
    quantity = "Table II, margin of the 123-bus feeder"
    if feeder56 is None:
        yield PaperRow(_PAPER, quantity, 424, None, "needs the 56-bus feeder, case_ieee123.m")
    else:
        ours = margin(feeder56, reference=feeder56.bus_ids[0], reactive_limits=False).margin
        yield PaperRow(
            _PAPER, quantity, 424, ours, "not reproduced; the paper gives no model, and ours has 56 buses"
        )


def _thevenin(case: str, result: MarginResult) -> PaperRow:
    return PaperRow(
        _PAPER,
        f"Table III, Thevenin margin of case{case}",
        _THEVENIN[case],
        result.thevenin.margin if result.thevenin else None,
        "not comparable: the paper gives no bus, unit or equivalent. Ours is load minus grid impedance, "
        "in p.u., at the bus where their ratio is least",
    )
