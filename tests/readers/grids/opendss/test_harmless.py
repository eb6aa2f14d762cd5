"""No script writes a file, and none that is small takes much time or memory."""

import random
from contextlib import suppress

import pytest

from voltswarm import InputError, load_grid
from voltswarm.readers.grids.opendss.engine import empty_engine, run
from voltswarm.readers.grids.opendss.script import flatten
from voltswarm.readers.grids.opendss.vocabulary import vocabulary
from voltswarm.readers.grids.opendss.words import split

FEEDER = """\
new circuit.c basekv=12.47 bus1=a
new line.l a b
new load.l bus1=b kw=500
new generator.g bus1=b kw=10
new storage.b bus1=b
new energymeter.e line.l
new monitor.m line.l
new swtcontrol.w switchedobj=line.l
new loadshape.s npts=2 interval=1 mult=[1 2]
"""
# Each of these makes OpenDSS write a file.
WRITERS = [
    "set class=swtcontrol\n~ action=dblsave",
    "set type=fuse\nmore act=s",
    "set class=relay\naction=d",
    "loadshape.s.a=sngsave",
    "batchedit loadshape..* action=dblsave",
    "var @p=dblsave\nedit loadshape.s action=@p",
    "new loadshape.t like=s action=d",
    "new tshape.t npts=1 temp=[1] action=d",
    "edit generator.g dutystart=0 yes",
    "storage.b.deb=y",
    "solve\nedit energymeter.e action=save",
    "solve\nedit energymeter.e terminal=1 zonedump",
    "solve\nexp voltages",
    "set tracecontrol=yes recorder=yes\nsolve",
    "solve\nsave circuit",
]


def played(commands):
    engine = empty_engine()
    for command in commands:
        with suppress(InputError):
            run(engine, command, "")
    return engine


def flattened(folder, text):
    (folder / "master.dss").write_text(text)
    return [command.text for command in flatten(folder / "master.dss").commands]


@pytest.mark.parametrize("lines", WRITERS)
def test_what_makes_opendss_write_a_file_writes_none(tmp_path, lines):
    raw = tmp_path / "raw"
    ours = tmp_path / "ours"
    for folder, commands in [
        (raw, (FEEDER + lines).splitlines()),
        (ours, flattened(tmp_path, FEEDER + lines)),
    ]:
        folder.mkdir()
        played([f'set datapath="{folder}"', *commands, "solve mode=daily number=2", "clear"])
    assert list(raw.iterdir())
    assert not list(ours.iterdir())


def test_a_shape_named_after_a_file_leaves_that_file(tmp_path):
    victim = tmp_path / "results_P.dbl"
    victim.write_text("kept")
    shape = f'new "loadshape.{tmp_path / "results"}" npts=2 mult=[1 2]\n'
    (tmp_path / "master.dss").write_text(FEEDER + shape + WRITERS[0])
    load_grid(tmp_path / "master.dss")
    assert victim.read_text() == "kept"


def test_no_name_or_value_gets_out_of_its_quotes(tmp_path):
    pieces = [*"\"'()[]{},=!@ |~.\\\t\x0b\x1c", "//", "debugtrace", "yes", "g", "file", "@v"]
    random.seed(23)
    passed = 0
    parser = empty_engine().Parser
    for _ in range(500):
        name, value, variable = ("".join(random.choices(pieces, k=random.randint(1, 4))) for _ in range(3))
        with suppress(InputError):
            for command in flattened(
                tmp_path, f"var @v=[{variable}]\nnew [generator.{name}] bus1={{{value}}}"
            ):
                parser.CmdString = command
                heard = [(parser.NextParam, parser.StrValue) for _ in range(len(command) // 2)]
                assert [key for key, _ in heard if key] == [word.name for word in split(command) if word.name]
                assert sum(bool(text) for _, text in heard) == len(split(command))
                assert heard[1][1].startswith("generator.")
                assert not any("=" in text or key == "debugtrace" for key, text in heard)
                passed += 1
    assert passed > 100


def test_of_all_the_engines_properties_only_those_of_files_and_programs_are_skipped(tmp_path):
    lines = [
        f"new {kind}.x {name}=1"
        for kind, names in vocabulary().properties.items()
        for name in names
        if not name.endswith("file")
    ]
    commands = [each for each in flattened(tmp_path, "\n".join(lines)) if not each.startswith("disable ")]
    skipped = {line.split()[2][:-2] for line, sent in zip(lines, commands, strict=True) if line != sent}
    libraries = {"usermodel", "userdata", "shaftmodel", "shaftdata", "dynadll", "dynadata"}
    assert skipped == libraries | {"action", "debugtrace", "memorymapping", "dynamiceq", "dynout"}


DOUBLING = "".join(f'var @v{level + 1}="@v{level} @v{level}"\n' for level in range(28))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (f"var @v=[{'1 ' * 400_000}]\n" + "edit loadshape.s mult=@v\n" * 5000, "repeat more text"),
        (f'var @v0=""\n{DOUBLING}load.l.kw=@v28', "repeat more text"),
        ('var @v="@v 1 +"\nload.l.kw=@v', "holds itself"),
        ("redirect 0.dss", "repeat more text"),
        ("new loadshape.t npts=2000000000 mult=[1]", "npts=2,000,000,000 is outside the limit"),
        ("new loadshape.t n=(50000 40000 *) mult=[1]", "npts=2,000,000,000 is outside the limit"),
        ("loadshape.s.npts=9e6\n" + "new loadshape.t like=s\n" * 9, "more points"),
        ("new loadshape.t\nbatchedit loadshape..* npts=3e7 mult=[1]", "more points"),
        ("new line.wide a b phases=30000", "phases=30,000 is outside the limit"),
        ("new transformer.t windings=9999", "windings=9,999 is outside the limit"),
        ("\n" * 1_000_001, "more lines"),
    ],
    ids=range(11),
)
def test_a_small_script_that_asks_for_much_is_refused(tmp_path, lines, cause):
    for level in range(20):
        (tmp_path / f"{level}.dss").write_text(f"redirect {level + 1}.dss\n" * 10)
    (tmp_path / "20.dss").write_text("solve")
    with pytest.raises(InputError, match=cause):
        flattened(tmp_path, FEEDER + lines)
