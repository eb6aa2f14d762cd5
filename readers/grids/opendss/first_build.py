"""Runs a script for the first time, and completes it to a solved snapshot that the circuit can stand for."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from dss import CktModels, SolutionLoadModels, YMatrixModes

from voltswarm.grid.errors import InputError
from voltswarm.grid.limit_checks import with_band
from voltswarm.grid.model import Grid
from voltswarm.grid.notes import WARNING
from voltswarm.readers.grids.opendss.bases import fitting_bases
from voltswarm.readers.grids.opendss.commands import define
from voltswarm.readers.grids.opendss.conversion import grid_of_engine
from voltswarm.readers.grids.opendss.engine import Engine, empty_engine, run
from voltswarm.readers.grids.opendss.neutrals import floating_stars, neutral_reactors
from voltswarm.readers.grids.opendss.primitives import primitives_of
from voltswarm.readers.grids.opendss.script import Script

MAX_BUSES = 20_000
_TOLERANCES = (1e-10, 1e-8, 1e-6, 1e-5, 1e-4)  # rounding keeps some feeders from the tightest
_SAME_LEVEL = 0.02
# A hair off the engine's default voltage band, so that a script which sets just that band can be told.
_UNSET_BAND = (0.95 + 1e-12, 1.05 + 1e-12)
_BASE_MISFIT = 1.35  # between a bus's base and its voltage at no load; less than √3


def build_grid(script: Script, source: str, name: str, announce: Callable[[str], object]) -> Grid:
    """`announce` is told the place of each command before it runs."""
    engine = empty_engine()
    settings = engine.ActiveCircuit.Settings
    lines = []
    notes = list(script.notes)

    def do(command: str, place: str = "in completing the feeder") -> bool:
        lines.append(command)
        return run(engine, command, place)

    for command in script.commands:
        announce(command.place)
        had_circuit = engine.NumCircuits
        do(command.text, command.place)
        if engine.NumCircuits and not had_circuit:
            settings.NormVminpu, settings.NormVmaxpu = _UNSET_BAND
    if not engine.NumCircuits:
        raise InputError(f"{source} builds no circuit; give the master file, which has 'New Circuit'")
    announce(source)
    try:
        do("makebuslist")
        _check_model(engine.ActiveCircuit, notes)
        for line in _completions(engine, lines, notes):
            do(line)
        _solve(engine.ActiveCircuit, do, notes)
        grid = grid_of_engine(engine, name, "\n".join(lines), script.coordinates, notes)
        band = (settings.NormVminpu, settings.NormVmaxpu)
        return with_band(grid, *(None if end in _UNSET_BAND else end for end in band))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _solve(feeder: Engine, do: Callable[[str], bool], notes: list[str]) -> None:
    do(f"set maxiterations={max(feeder.Solution.MaxIterations, 500)}")
    do(f"set maxcontroliter={max(feeder.Solution.MaxControlIterations, 200)}")
    for tolerance in _TOLERANCES:
        do(f"set tolerance={tolerance}")
        if not do("solve"):
            notes.append("the controls do not settle, so they are held where they stopped")
            do("set controlmode=off")
            do("solve")
        if feeder.Solution.Converged and np.isfinite(feeder.YNodeVarray).all():
            return
    raise InputError("OpenDSS does not converge on it; try a lower load, as by 'Set LoadMult=0.5'")


def _check_model(feeder: Engine, notes: list[str]) -> None:
    if not 2 <= feeder.NumBuses <= MAX_BUSES:
        raise InputError(f"a feeder has 2 to {MAX_BUSES:,} buses, not {feeder.NumBuses:,}")
    if feeder.Settings.CktModel == CktModels.PositiveSeq:
        raise InputError(
            "this is a positive-sequence model (CktModel=Positive or MakePosSeq), with one phase for three, "
            "which is not supported. Give the feeder with all its phases, or as a balanced grid"
        )
    solved_at = feeder.Solution.Frequency
    for source in feeder.Vsources:
        if not math.isclose(source.Frequency, solved_at):
            raise InputError(
                f"vsource.{source.Name} gives no voltage, as its frequency of {source.Frequency:g} Hz is not "
                f"the solution's {solved_at:g} Hz. Use 'Set DefaultBaseFrequency' alone to set both"
            )
    if not any(source.pu * source.BasekV for source in feeder.Vsources):
        raise InputError("no source gives a voltage: each is disabled, or has a BasekV or pu of 0")
    if feeder.Solution.LoadModel == SolutionLoadModels.Admittance:
        notes.append(
            f"{WARNING}LoadModel=Admittance makes every load an impedance, which draws less than its rating "
            "at low voltage. Remove that setting to judge the feeder at its rated loads."
        )


def _completions(engine: Engine, lines: list[str], notes: list[str]) -> Iterator[str]:
    """Each of these commands must have run before the next is asked for."""
    feeder = engine.ActiveCircuit
    yield from neutral_reactors(feeder)
    yield from _missing_bases(engine, lines, notes)
    feeder.Solution.BuildYMatrix(YMatrixModes.WholeMatrix, True)
    primitives = primitives_of(feeder)
    yield from fitting_bases(feeder, primitives, notes)
    if reconnected := floating_stars(engine, primitives, notes):
        yield from [*reconnected, "makebuslist", "init"]
    yield from _split_delta_loads(feeder)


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
        kept = {each: element.Properties(each).Val for each in ("vminpu", "vmaxpu", "vlowpu")}
        if load.Model == 8:
            kept["zipv"] = " ".join(map(str, load.ZIPV))
        for one, other in zip(phases[:3], [*phases[1:3], phases[0]], strict=True):
            third = {"like": load.Name, "phases": 1, "conn": "delta", "bus1": f"{bus}.{one}.{other}"}
            third |= {"kv": load.kV, "kw": load.kW / 3, "kvar": load.kvar / 3, **kept}
            commands.append(define("new", "load", f"{load.Name}~{one}{other}", third.items()))
        commands.append(define("edit", "load", load.Name, [("enabled", "no")]))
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
