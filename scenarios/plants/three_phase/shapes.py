"""The load shapes of an OpenDSS file, on a run's clock."""

from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.readers.values import HOUR

_SHAPED = ("load", "generator", "pvsystem", "storage")


class Shapes:
    """Puts the engine in its yearly mode, in which an element with a daily shape alone repeats that."""

    def __init__(self, engine: Engine, period: float) -> None:
        self._engine = engine
        self._dss = engine.ActiveCircuit
        shape_of = self._shapes()
        self.found = bool(shape_of)
        in_kw = {shape.Name for shape in self._dss.LoadShapes if shape.UseActual}
        for name, shape in shape_of.items():
            self._engine.Text.Command = f'edit "{name}" yearly="{shape}"'
            if shape in in_kw and name.startswith(("load.", "generator.")):
                self._rate_at_one_kw(name, shape)
        for shape in in_kw:
            self._engine.Text.Command = f'edit "loadshape.{shape}" useactual=no'
        self._engine.Text.Command = f"set mode=yearly number=1 stepsize={period}s"

    def go_to(self, seconds: float) -> None:
        """Set the time, from the shapes' beginning."""
        self._dss.Solution.dblHour = seconds / HOUR

    def finish_step(self) -> None:
        """Let storage charge or discharge for one sample period."""
        self._dss.Solution.Cleanup()

    def _shapes(self) -> dict[str, str]:
        shapes = {}
        for name in map(str.lower, self._dss.AllElementNames):
            if name.partition(".")[0] in _SHAPED:
                self._dss.SetActiveElement(name)
                properties = self._dss.ActiveCktElement.Properties
                if shape := properties("yearly").Val or properties("daily").Val:
                    shapes[name] = shape.lower()
        return shapes

    def _rate_at_one_kw(self, name: str, shape: str) -> None:
        """A shape in kW overrides the element's rating, and so would any scaling. Make it a multiplier."""
        self._dss.LoadShapes.Name = shape
        has_kvar = len(self._dss.LoadShapes.Qmult) == self._dss.LoadShapes.Npts > 1
        self._dss.SetActiveElement(name)
        reactive = "kvar=1" if has_kvar else f"pf={self._dss.ActiveCktElement.Properties('pf').Val}"
        self._engine.Text.Command = f'edit "{name}" kw=1 {reactive}'
