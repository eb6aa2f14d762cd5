"""The columns that a grid's tables may have, by their usual names."""

from voltswarm.readers.tables.columns import Quantity

BASE_VA = 1e6

_BUS = "(bus|node|knoten)"
_ID = f"{_BUS}?(id|i|no|nr|num|number|index)?"
_LOAD = "(loads?|demand|consumption|d|l)"
_GEN = "(g|gen|generation|generator|pv|dg)"
_SENDING = "(from|von|start|source|parent|upstream|send(ing)?(end)?)"
_RECEIVING = "(to|nach|end|target|child|downstream|(receiv(e|ing)|recv?)(end)?)"
_THERE = f"((at|of)?(the)?{_RECEIVING}{_BUS}?)?"
_SERIES = "(line|branch|series)?"


def _load(names: str) -> str:
    return f"{_THERE}(nominal|peak)?{_LOAD}?({names})?(power)?{_LOAD}?{_THERE}({names})?"


_BASE_POWER = Quantity("base power [MVA]", "base(s|power)?|(s|power)b(ase)?", ("VA",))
BUS_COLUMNS = {
    "bus": Quantity("bus", f"{_ID}|(load|at){_BUS}(no)?"),
    "name": Quantity("name", f"{_BUS}?(name|label)"),
    "type": Quantity("type", f"{_BUS}?(type|typ|kind|role)(code)?|{_BUS}code"),
    "slack": Quantity("slack", "(is)?(slack|source|substation|swing|ref|reference)(bus)?"),
    "kv": Quantity(
        "voltage [kV]", "(base|nominal|nom|rated)?(v|u|voltage)?(n|base|nominal|nom|level|ll|dc)?", ("V",)
    ),
    "p": Quantity("P [kW]", _load("p|active|real"), ("W", "pu")),
    "q": Quantity("Q [kvar]", _load("q|reactive"), ("var", "pu")),
    "s": Quantity("S [kVA]", _load("s|apparent"), ("VA",)),
    "pf": Quantity("power factor", "pf|powerfactor|cos(phi|φ)", ("pu",)),
    "gen_p": Quantity("generation [kW]", f"p?{_GEN}|{_GEN}p", ("W", "pu")),
    "gen_q": Quantity("generation [kvar]", f"q?{_GEN}|{_GEN}q", ("var", "pu")),
    "capacitor": Quantity("capacitor [kvar]", "q?(shunt)?(capacitor|cap)|qc|qsh|bs", ("var", "pu")),
    "setpoint": Quantity(
        "setpoint [pu]", "(v|voltage)?(setpoint|set|sp|mag|magnitude)|vm|vg|v|voltage", ("pu", "V")
    ),
    "angle": Quantity("angle [deg]", "(voltage)?angle(degrees?)?|va(degrees?)?"),
    "v_min": Quantity("Vmin [pu]", "[vu]min|min(v|vm|voltage)", ("pu",)),
    "v_max": Quantity("Vmax [pu]", "[vu]max|max(v|vm|voltage)", ("pu",)),
    "q_min": Quantity("Qmin [kvar]", "qmin|minq", ("var", "pu")),
    "q_max": Quantity("Qmax [kvar]", "qmax|maxq", ("var", "pu")),
    "base": _BASE_POWER,
}
LINE_COLUMNS = {
    "from": Quantity("from", f"{_SENDING}{_ID}|[fs]{_BUS}|{_BUS}(from|1|a|i)|fb?|se"),
    "to": Quantity("to", f"{_RECEIVING}{_ID}|[tr]{_BUS}|{_BUS}(to|2|b|j)|tb?|re"),
    "r": Quantity("R [ohm]", f"{_SERIES}(r(1|ij)?|resistancer?)", ("ohm", "pu", "%")),
    "x": Quantity("X [ohm]", f"{_SERIES}(x(1|ij)?|reactancex?)", ("ohm", "pu", "%")),
    "b": Quantity("B [uS]", "b1?|susceptance|(line)?charging", ("S", "pu")),
    "half_b": Quantity("B/2 [uS]", "b2|(12|half)(b|(line)?charging)", ("S", "pu")),
    "c": Quantity("C [nF]", "c1?|capacitance", ("F",)),
    "hertz": Quantity("frequency [Hz]", "frequency(hz)?|fhz"),
    "length": Quantity("length [km]", f"{_SERIES}length|len|l|länge|distance|", ("m",)),
    "rating": Quantity(
        "rating [kVA]",
        "(line|current|thermal)?(rating|limit|capacity)|ratea?|ampacity|[isp]max|max[isp]|sn",
        ("VA", "A", "W"),
    ),
    "closed": Quantity("closed", "(is)?closed|status|state|inservice|switch|active|enabled|connected"),
    "open": Quantity("open", "(is|normally)?open|outofservice"),
    "uk": Quantity("uk [%]", "[uv]k", ("%",)),
    "ukr": Quantity("ukr [%]", "[uv]kr|ur", ("%",)),
    "tap": Quantity("tap [pu]", "tap|ratio|tapratio", ("pu",)),
    "parallel": Quantity("parallel", "parallel|circuits", ("pu",)),
    "base": _BASE_POWER,
}
