import pytest
from msgspec.structs import replace

from voltswarm.broker.messages import Command
from voltswarm.scenarios.plants.flexible import Obedience

FIRST = Command(bus="7", device="load.7", time=610, expires=750, level=0.5)
RELEASE = replace(FIRST, time=670, expires=810, level=0.0)


def test_a_command_holds_until_it_expires():
    devices = Obedience(period=60)
    devices.receive(FIRST, "7", 611)
    assert [devices.level("load.7", time) for time in (660, 720, 780)] == [0.5, 0.5, 0]


@pytest.mark.parametrize(
    "command",
    [
        FIRST,
        replace(RELEASE, level=1),
        replace(FIRST, time=675, bus="8"),
        replace(FIRST, time=675, expires=679),
        replace(FIRST, time=675, expires=1e9),
        replace(FIRST, time=790, expires=850),
    ],
    ids=["replayed", "repeated", "stranger", "late", "endless", "future"],
)
def test_a_command_that_cannot_be_right_does_nothing(command):
    devices = Obedience(period=60)
    devices.receive(FIRST, "7", 611)
    devices.receive(RELEASE, "7", 671)
    devices.receive(command, "7", 680)
    assert (devices.level("load.7", 720), devices.accepted) == (0, 2)
