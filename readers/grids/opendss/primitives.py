"""The engine's sources, lines, transformers and shunts, each as an admittance between its conductors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from voltswarm.grid.arrays import Complexes
from voltswarm.grid.errors import InputError
from voltswarm.grid.three_phase.outline import PHASES
from voltswarm.readers.grids.opendss.engine import Engine
from voltswarm.readers.grids.opendss.state import conductor_names, is_open

NEGLIGIBLE_SIEMENS = 1e-8  # the engine leaves 1e-12 on an open conductor
WOUND = ("transformer", "autotrans")


@dataclass(frozen=True)
class Primitive:
    name: str
    conductors: list[str | None]  # the node of each, as in "611.3"; None for ground
    siemens: Complexes
    is_open: bool

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


def primitives_of(feeder: Engine) -> list[Primitive]:
    """Those that are enabled. The substation's source is the first."""
    names = [f"vsource.{source.Name}" for source in feeder.Vsources]
    if not names:
        raise InputError("the feeder's source is disabled")
    more = feeder.FirstPDElement()
    while more > 0:
        names.append(feeder.ActiveCktElement.Name.lower())
        more = feeder.NextPDElement()
    # The engine lists faults apart from the other elements that carry power.
    for name in feeder.AllElementNames:
        if name.startswith("Fault."):
            feeder.SetActiveElement(name)
            if feeder.ActiveCktElement.Enabled:
                names.append(name.lower())
    return [primitive_of(feeder, name) for name in dict.fromkeys(names)]


def primitive_of(feeder: Engine, name: str) -> Primitive:
    feeder.SetActiveElement(name)
    element = feeder.ActiveCktElement
    conductors = conductor_names(element)
    if name.startswith("autotrans."):  # its series winding ends on the other terminal's bus
        nodes = [None, *map(str.lower, feeder.YNodeOrder)]
        conductors = [nodes[number] for number in element.NodeRef]
    siemens = element.Yprim.view(complex).reshape(len(conductors), -1).T
    return Primitive(name, conductors, siemens, is_open(element))


def islands(feeder: Engine, primitives: Sequence[Primitive]) -> list[tuple[Primitive, set[str]]]:
    """Each set of nodes that closed paths join to a source, after the first of its sources."""
    graph = nx.empty_graph(feeder.AllNodeNames)
    for primitive in primitives:
        rows, columns = np.nonzero(np.triu(np.abs(primitive.siemens) > NEGLIGIBLE_SIEMENS, 1))
        ends = primitive.conductors
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        graph.add_edges_from((ends[one], ends[other]) for one, other in pairs if ends[one] and ends[other])
    sources = [primitive for primitive in primitives if primitive.kind == "vsource"]
    for source in sources:
        graph.add_node(source.name)
        graph.add_edges_from((source.name, node) for node in source.conductors if node)
    names = {source.name for source in sources}
    neutrals = list(_neutrals(feeder))
    found = []
    reached: set[str] = set()
    for source in sources:
        if source.name not in reached:
            joined = nx.node_connected_component(graph, source.name)
            for phase, neutral in neutrals:
                if phase in joined and neutral not in joined:
                    joined |= nx.node_connected_component(graph, neutral)
            found.append((source, joined - names))
            reached |= joined
    return found


def _neutrals(feeder: Engine) -> Iterator[tuple[str | None, str | None]]:
    """The first phase and the neutral node of each device that has one, which no line need reach."""
    element = feeder.ActiveCktElement
    more = feeder.FirstPCElement()
    while more > 0:
        if element.NodeOrder[-1] > PHASES:
            conductors = conductor_names(element)
            yield conductors[0], conductors[-1]
        more = feeder.NextPCElement()
