"""A balanced feeder's array of readings as each meter's named channels."""

from math import isfinite

import numpy as np

from voltswarm.central.balanced.snapshots import Snapshot
from voltswarm.central.liveness import Values
from voltswarm.central.readings import COLUMNS, LINE_P, referral
from voltswarm.estimation.zones.zone import Channel
from voltswarm.grid.arrays import Floats, Mask
from voltswarm.grid.feeder import Feeder
from voltswarm.grid.model import names_of

_QUANTITIES = ("p", "q", "voltage", "p", "q", "current")  # by column


class ChannelMap:
    def __init__(self, feeder: Feeder) -> None:
        self._referral = referral(feeder)
        self._names = names_of(feeder.grid.bus_ids)
        self._places: dict[str, dict[Channel, int]] = {}  # in the flattened array, by meter
        for bus, name in enumerate(self._names):
            places = {Channel(_QUANTITIES[column]): bus * COLUMNS + column for column in range(LINE_P)}
            for child in feeder.children[bus]:
                for column in range(LINE_P, COLUMNS):
                    places[Channel(_QUANTITIES[column], line=self._names[child])] = child * COLUMNS + column
            self._places[name] = places

    def values(self, snapshot: Snapshot, readings: Floats) -> Values:
        """These readings as the meters that were heard sent them, and their generators' output."""
        sent = (readings / self._referral).ravel().tolist()
        values = {}
        for bus in np.flatnonzero(snapshot.arrivals.heard).tolist():
            places = self._places[self._names[bus]].items()
            values[self._names[bus]] = {channel: sent[at] for channel, at in places if isfinite(sent[at])}
        for bus in np.flatnonzero(np.isfinite(snapshot.generator_q)).tolist():
            values[self._names[bus]][Channel("generator_q")] = float(snapshot.generator_q[bus])
        return values

    def mask(self, channels: dict[str, set[Channel]]) -> Mask:
        """Where these channels of each meter are in the array."""
        marked = np.zeros(self._referral.shape, bool)
        for bus, named in channels.items():
            marked.flat[[self._places[bus][channel] for channel in named]] = True
        return marked
