"""All that a release offered is still there. COMMIT/surface.json is what `surface()` gave at that commit."""

import inspect
import json
import re
import tempfile
from importlib.resources import files
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import voltswarm
from voltswarm.broker.messages import Estimate, Hello, Peer, Reading, Telemetry
from voltswarm.broker.topics import Topics
from voltswarm.cli.main import build_app
from voltswarm.scenarios.fault_schema import KINDS

RELEASED = [Path(__file__).with_name(commit) / "surface.json" for commit in ("7dd4495", "1e2c90b")]
# Each has its upgrade step in CHANGELOG.md.
CHANGED_DEFAULTS = {
    "distance(keyword: analogue='resistive')": "distance(keyword: analogue=None)",
    "assess(keyword: reactive_limits=False)": "assess(keyword: reactive_limits=True)",
}
JSON_COMMANDS = [
    "run summer-day --transport sim --set duration=10min --out {scratch}/run",
    "consensus case15da",
    "assess case33bw",
    "screen case15da",
    "distance case15da",
    "margin case15da",
    "boundary case15da --x P:13 --y Q:13",
    "list",
]


def signatures():
    """Positional arguments keep their place, and every argument its default."""
    for name in voltswarm.__all__:
        yield name
        offered = getattr(voltswarm, name)
        if name == "Scenario" or (inspect.isclass(offered) and issubclass(offered, Exception)):
            continue
        for place, each in enumerate(inspect.signature(offered).parameters.values()):
            where = "keyword" if each.kind is each.KEYWORD_ONLY else place
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name}({where}: {each.name}{default})"


def members():
    for name in ("Grid", "Run", "Consensus", "Scenario"):
        yield from (f"{name}.{each}" for each in vars(getattr(voltswarm, name)) if each[0] != "_")


def flags():
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield name
        for option in command.params:
            yield from (f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts) if "-" in flag[0])


def keys_of(node, definitions, path=""):
    """The dotted keys of a JSON Schema, and the words that they accept."""
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    for word in node.get("enum", []):
        yield f"{path}={word}"
    for key, child in node.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from keys_of(child, definitions, f"{path}.{key}")
    inner = [node.get("items"), node.get("additionalProperties"), *node.get("anyOf", node.get("oneOf", []))]
    for child in inner:
        if isinstance(child, dict):
            yield from keys_of(child, definitions, path)


def scenario_keys():
    schema = voltswarm.Scenario.model_json_schema()
    yield from keys_of(schema, schema["$defs"])
    yield from (f".fault.kind={kind}" for kind in KINDS)


def message_keys():
    schema = json.loads(files("voltswarm.broker").joinpath("messages.schema.json").read_text("utf-8"))
    for name in ("Reading", "Telemetry", "Estimate", "Summary", "Status", "Truth"):
        yield from keys_of(schema["$defs"][name], schema["$defs"], name)
    yield from (f"Peer.{key}" for key in schema["$defs"]["Peer"]["properties"])


def topics():
    site = Topics("a/b")
    estimate = Estimate("7", 0, 0, "safe", "loading", None, None, 1)
    messages = [Reading("7", 0), Telemetry("7", 0), estimate, Peer("7", 1, 1, Hello())]
    yield from (site.of("8", message) for message in messages)
    yield from (site.truth, site.summary, site.status("agent", "7"), site.status("central"))


def json_keys_and_columns():
    with tempfile.TemporaryDirectory() as scratch:
        for command in JSON_COMMANDS:
            words = [word.format(scratch=scratch) for word in command.split()]
            printed = CliRunner().invoke(build_app(), [*words, "--json"], catch_exceptions=False).stdout
            answer = json.loads(re.search(r"^\{.*", printed, re.DOTALL | re.MULTILINE)[0])
            yield from (f"{words[0]} --json: {key}" for key in answer)
        run = voltswarm.open_run(Path(scratch, "run"))
        yield from (f"timeline[{place}]: {column}" for place, column in enumerate(run.timeline))
        yield from (f"flags: {column}" for column in run.flags)
        yield from (f"meta: {key}" for key in run.meta)


PARTS = [signatures, members, flags, scenario_keys, message_keys, topics, json_keys_and_columns]


def surface():
    return {part.__name__: list(dict.fromkeys(part())) for part in PARTS}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_has_gone(part):
    released = [each for file in RELEASED for each in json.loads(file.read_text("utf-8"))[part.__name__]]
    offered = set(part())
    assert released
    released = [CHANGED_DEFAULTS.get(each, each) for each in released]
    assert [each for each in released if each not in offered] == []
