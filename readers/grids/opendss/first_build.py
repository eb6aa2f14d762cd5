"""Runs a script for the first time, and completes it to a solved snapshot that the circuit can stand for."""

from collections.abc import Callable

import numpy as np

from voltswarm.grid.errors import InputError
from voltswarm.grid.limit_checks import with_band
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.opendss.conversion import grid_of_engine
from voltswarm.readers.grids.opendss.engine import Engine, empty_engine, run
from voltswarm.readers.grids.opendss.script import Script

MAX_BUSES = 20_000
_TOLERANCES = (1e-10, 1e-8, 1e-6)  # rounding keeps some feeders from the tightest
_SAME_LEVEL = 0.02
# A hair off the engine's default voltage band, so that a script which sets just that band can be told.
_UNSET_BAND = (0.95 + 1e-12, 1.05 + 1e-12)
_BASE_MISFIT = 1.35  # between a bus's base and its voltage at no load; less than √3


def build_grid(script: Script, source: str, name: str, announce: Callable[[str], object]) -> Grid:
    """`announce` is told the place of each command before it runs."""
    engine = empty_engine()
    lines = []
    notes = list(script.notes)

    def do(command: str, place: str = source) -> bool:
        announce(place)
        lines.append(command)
        return run(engine, command, place)

    for command in script.commands:
        had_circuit = engine.NumCircuits
        do(command.text, command.place)
        if engine.NumCircuits and not had_circuit:
            settings = engine.ActiveCircuit.Settings
            settings.NormVminpu, settings.NormVmaxpu = _UNSET_BAND
    if not engine.NumCircuits:
        raise InputError(f"{source} builds no circuit; give the master file, which has 'New Circuit'")
    feeder = engine.ActiveCircuit
    do("makebuslist")
    if not 2 <= feeder.NumBuses <= MAX_BUSES:
        raise InputError(f"{source}: a feeder has 2 to {MAX_BUSES:,} buses, not {feeder.NumBuses:,}")
    for line in [*_split_delta_loads(feeder), *_missing_bases(engine, lines, notes)]:
        do(line)
    do(f"set maxiterations={max(feeder.Solution.MaxIterations, 500)}")
    do(f"set maxcontroliter={max(feeder.Solution.MaxControlIterations, 200)}")
    for tolerance in _TOLERANCES:
        do(f"set tolerance={tolerance}")
        if not do("solve"):
            notes.append("the controls do not settle, so they are held where they stopped")
            do("set controlmode=off")
            do("solve")
        if feeder.Solution.Converged and np.isfinite(feeder.YNodeVarray).all():
            break
    else:
        raise InputError(
            f"{source}: OpenDSS does not converge on it; try a lower load, as by 'Set LoadMult=0.5'"
        )
    try:
        grid = grid_of_engine(engine, name, "\n".join(lines), script.coordinates, notes)
        band = (feeder.Settings.NormVminpu, feeder.Settings.NormVmaxpu)
        return with_band(grid, *(None if end in _UNSET_BAND else end for end in band))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _split_delta_loads(feeder: Engine) -> list[str]:
    """Commands that put three loads in place of each three-phase delta, whose terminals hide its branches."""
    commands = []
    in_kilowatts = {shape.Name for shape in feeder.LoadShapes if shape.UseActual}
    element = feeder.ActiveCktElement
    for load in feeder.Loads:
        if not load.IsDelta or load.Phases != 3:
            continue
        # Each third would draw the whole of a shape that is in kW.
        if in_kilowatts & {load.daily.lower(), load.Yearly.lower(), load.duty.lower()}:
            continue
        bus, *given = element.BusNames[0].split(".")
        phases = [*given, *["1", "2", "3"][len(given) :]]
        # `like` does not carry all of these over.
        kept = " ".join(f"{each}={element.Properties(each).Val}" for each in ("vminpu", "vmaxpu", "vlowpu"))
        if load.Model == 8:
            kept += f" zipv={load.ZIPV.tolist()}"
        for one, other in zip(phases[:3], [*phases[1:3], phases[0]], strict=True):
            commands.append(
                f'new "load.{load.Name}~{one}{other}" like="{load.Name}" phases=1 conn=delta '
                f'bus1="{bus}.{one}.{other}" kv={load.kV!r} kw={load.kW / 3!r} kvar={load.kvar / 3!r} {kept}'
            )
        commands.append(f'edit "load.{load.Name}" enabled=no')
    return commands


def _missing_bases(engine: Engine, lines: list[str], notes: list[str]) -> list[str]:
    """Commands that give a base voltage to the buses that have none."""
    feeder = engine.ActiveCircuit
    if all(feeder.Buses(number).kVBase > 0 for number in range(feeder.NumBuses)):
        return []
    if any(line.startswith("set voltagebases") for line in lines):
        return ["calcvoltagebases"]
    levels = [source.BasekV for source in feeder.Vsources]
    single_phase = []
    for transformer in feeder.Transformers:
        for winding in range(1, transformer.NumWindings + 1):
            transformer.Wdg = winding
            if feeder.ActiveCktElement.NumPhases > 1:
                levels.append(transformer.kV)
            else:
                single_phase.append(transformer.kV)
    for kv in single_phase:
        if any(abs(kv / known - 1) < _SAME_LEVEL for known in levels):
            continue  # a winding between two phases
        level = kv * 3**0.5
        if all(max(level / known, known / level) > _BASE_MISFIT for known in levels):
            levels.append(level)
    bases = " ".join(f"{level:.6g}" for level in sorted(set(levels), reverse=True))
    notes.append(f"the script sets no voltage bases, so they are the source's and transformers': {bases} kV")
    return [f"set voltagebases=[{bases}]", "calcvoltagebases"]
