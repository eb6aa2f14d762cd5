"""Transformers from their nameplate data, by the models in pandapower's documentation."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from voltswarm.readers.grids.pandapower.records import Element

SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class TwoPort:
    """An ideal transformer at the start, then a π section whose two legs may differ. In per unit on 1 MVA."""

    impedance: complex
    start_leg: complex = 0
    end_leg: complex = 0
    tap: complex = 1
    rating: float = math.inf

    def seen_from(self, at_start: bool) -> complex:
        """The admittance at one end while the other is open."""
        near, far = (self.start_leg, self.end_leg) if at_start else (self.end_leg, self.start_leg)
        return (near + far / (1 + far * self.impedance)) / (abs(self.tap) ** 2 if at_start else 1)


@dataclass(frozen=True)
class Windings:
    """A two-winding transformer. A winding's complex voltage carries its tap and its phase shift."""

    rated_mva: float
    high_kv: complex
    low_kv: complex
    impedance: complex  # on its own rating
    magnetising: complex  # likewise
    high_share: complex = 0.5 + 0.5j  # of the resistance and of the reactance, on the high-voltage side

    def two_port(self, high_bus_kv: float, low_bus_kv: float, t_model: bool) -> TwoPort:
        scale = (abs(self.low_kv) / low_bus_kv) ** 2 / self.rated_mva
        series, shunt = self.impedance * scale, self.magnetising / scale
        tap = self.high_kv / high_bus_kv / (self.low_kv / low_bus_kv)
        if not t_model or not series:
            return TwoPort(series, shunt / 2, shunt / 2, tap, self.rated_mva)
        high = complex(series.real * self.high_share.real, series.imag * self.high_share.imag)
        low = series - high
        across = series + high * low * shunt
        return TwoPort(across, shunt * low / across, shunt * high / across, tap, self.rated_mva)

    def tapped(self, side: str, factor: complex) -> "Windings":
        if side == "hv":
            return replace(self, high_kv=self.high_kv * factor)
        return replace(self, low_kv=self.low_kv * factor) if side == "lv" else self


def tap_steps(characteristics: Iterable[Element]) -> dict[tuple[str, str], Element]:
    """The rows of the tap characteristics, by characteristic and position."""
    return {(row.text("id_characteristic"), row.text("step")): row for row in characteristics}


def two_windings(trafo: Element, steps: dict[tuple[str, str], Element]) -> Windings:
    step = None
    if trafo.flag("tap_dependency_table"):
        step = steps.get((trafo.text("id_characteristic_table"), trafo.text("tap_pos")))
        if step is None:
            trafo.refuse("trafo_characteristic_table has no row for its tap position")
    if trafo.flag("tap_dependent_impedance"):
        trafo.refuse("an impedance that follows a spline of the tap position cannot be modelled")
    rated = trafo.positive("sn_mva")
    windings = Windings(
        rated_mva=rated * trafo.positive("parallel", 1),
        high_kv=_turned(trafo.positive("vn_hv_kv"), trafo.number("shift_degree", 0)),
        low_kv=trafo.positive("vn_lv_kv"),
        impedance=_short_circuit(step or trafo, "vk_percent", "vkr_percent"),
        magnetising=_magnetising(trafo, rated),
        high_share=complex(
            *(trafo.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
        ),
    )
    first = (
        _turned(step.positive("voltage_ratio"), step.number("angle_deg", 0)) if step else _tap(trafo, "tap")
    )
    return windings.tapped(trafo.text("tap_side"), first).tapped(trafo.text("tap2_side"), _tap(trafo, "tap2"))


def three_windings(trafo: Element) -> dict[str, Windings]:
    """The three arms of the equivalent star, whose centre is at the high voltage."""
    if trafo.flag("tap_dependency_table") or trafo.flag("tap_dependent_impedance"):
        trafo.refuse("a tap characteristic on a three-winding transformer cannot be modelled")
    rated = {side: trafo.positive(f"sn_{side}_mva") for side in SIDES}
    # vk_hv is from hv to mv, vk_mv from mv to lv, and vk_lv from lv to hv, each on the smaller rating.
    between = {
        side: _short_circuit(trafo, f"vk_{side}_percent", f"vkr_{side}_percent")
        / min(rated[side], rated[other])
        for side, other in zip(SIDES, ("mv", "lv", "hv"), strict=True)
    }
    opposite = {"hv": "mv", "mv": "lv", "lv": "hv"}
    loss_side = trafo.text("loss_side") or "hv"
    if loss_side not in SIDES:
        trafo.refuse(f"loss_side '{loss_side}' cannot be modelled; use hv, mv or lv")
    arms = {
        side: Windings(
            rated_mva=rated[side],
            high_kv=_turned(trafo.positive("vn_hv_kv"), trafo.number(f"shift_{side}_degree", 0)),
            low_kv=trafo.positive(f"vn_{side}_kv"),
            impedance=(sum(between.values()) / 2 - between[opposite[side]]) * rated[side],
            magnetising=_magnetising(trafo, rated[side]) if side == loss_side else 0,
        )
        for side in SIDES
    }
    if (side := trafo.text("tap_side")) in arms:
        terminal, centre = ("hv", "lv") if side == "hv" else ("lv", "hv")
        factor = _tap(trafo, "tap")
        at_centre = trafo.flag("tap_at_star_point")
        arms[side] = (
            arms[side].tapped(centre, 1 / factor) if at_centre else arms[side].tapped(terminal, factor)
        )
    return arms


def has_idle_tap(trafo: Element) -> bool:
    """Whether the tap is off neutral with no changer type, which pandapower takes as no tap changer."""
    untyped = not _changer_type(trafo, "tap") and not trafo.flag("tap_dependency_table")
    return untyped and _steps_off_neutral(trafo, "tap") != 0


def _changer_type(trafo: Element, changer: str) -> str:
    if f"{changer}_changer_type" in trafo.values:
        return trafo.text(f"{changer}_changer_type")
    return "Ideal" if trafo.flag(f"{changer}_phase_shifter") else "Ratio"  # before pandapower 3


def _steps_off_neutral(trafo: Element, changer: str) -> float:
    position, neutral = f"{changer}_pos", f"{changer}_neutral"
    return (
        trafo.number(position) - trafo.number(neutral) if trafo.text(position) and trafo.text(neutral) else 0
    )


def _tap(trafo: Element, changer: str) -> complex:
    """The factor by which a tap changer multiplies its winding's voltage."""
    steps, kind = _steps_off_neutral(trafo, changer), _changer_type(trafo, changer)
    added, degrees = (
        steps * trafo.number(f"{changer}_step_percent", 0) / 100,
        trafo.number(f"{changer}_step_degree", 0),
    )
    if not steps or kind in ("", "None", "nan"):
        return 1
    if kind in ("Ratio", "Symmetrical") and abs(added) < 1:
        return 1 + _turned(added, degrees)
    if kind == "Ideal" and not (added and degrees) and abs(added) < 2:
        return _turned(1, steps * degrees or math.degrees(2 * math.asin(added / 2)))
    trafo.refuse(f"a tap changer of type '{kind}' with these steps cannot be modelled")
    return 1


def _short_circuit(row: Element, magnitude: str, real_part: str) -> complex:
    whole, resistive = row.number(magnitude) / 100, row.number(real_part) / 100
    if abs(resistive) > abs(whole):
        row.refuse(f"{real_part} exceeds {magnitude}")
    return complex(resistive, math.copysign(math.sqrt(abs(whole**2 - resistive**2)), whole))


def _magnetising(trafo: Element, rated_mva: float) -> complex:
    iron, whole = trafo.number("pfe_kw", 0) / 1000 / rated_mva, trafo.number("i0_percent", 0) / 100
    return complex(iron, -math.sqrt(max(whole**2 - iron**2, 0)))


def _turned(magnitude: float, degrees: float) -> complex:
    return cmath.rect(magnitude, math.radians(degrees))
