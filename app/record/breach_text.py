"""A place, and a broken operating limit, in words."""


def format_place(bus: object, phase: str | None) -> str:
    if phase is None:
        return f"bus {bus}"
    return f"bus {bus}, phase{'s' * ('-' in phase)} {phase}"


def format_breach(kind: str, bus: object = None, value: float | None = None, phase: str | None = None) -> str:
    """Such as "undervoltage at bus 18 (0.874 p.u.)". A collapse has no bus."""
    return kind if bus is None else f"{kind} {breach_place(kind, bus, value, phase)}"


def breach_place(kind: str, bus: object, value: float | None, phase: str | None) -> str:
    if kind == "overload":
        extent = "" if value is None else f" ({value:.1%} of its rating)"
        return f"on the branch into {format_place(bus, phase)}{extent}"
    extent = "" if value is None else f" ({value:.3f} p.u.)"
    return f"at {format_place(bus, phase)}{extent}"
