import random
import tomllib

import pytest

from voltswarm import InputError, load_scenario, sweep
from voltswarm.readers.toml_text import parse_toml
from voltswarm.scenarios.reader import parse_overrides

LONG_KEY = "a." * 100_000 + "b"
TOO_MUCH = {
    "key": (f"{LONG_KEY} = 1", "more parts"),
    "spaced and quoted key": ("\"a\" . 'b' .\t" * 20_000 + "c = 1", "more parts"),
    "header": (f"[{LONG_KEY}]", "more parts"),
    "key in a table": (f"x = {{ {LONG_KEY} = 1 }}", "more parts"),
    "key after tricky strings": (f'x = ["""a"""", "#\\"", \'\\\', {{ {LONG_KEY} = 1 }}]', "more parts"),
    "many keys": ("".join(f"k{n}{'.a' * 30} = 1\n" for n in range(7000)), "more keys"),
    "lists in lists": ("x = " + "[" * 400 + "]" * 400, "nested deeper"),
    "number": ("seed = 0x" + "f" * 5000, "longer than"),
}


@pytest.mark.parametrize("read", [load_scenario, sweep])
@pytest.mark.parametrize("kind", TOO_MUCH)
def test_a_file_that_would_swamp_the_parser_is_refused(tmp_path, read, kind):
    text, cause = TOO_MUCH[kind]
    (tmp_path / "s.toml").write_text(f'grid = "case33bw"\n{text}\n')
    with pytest.raises(InputError, match=rf"s\.toml, line \d+: .*{cause}"):
        read(tmp_path / "s.toml")


@pytest.mark.parametrize("setting", [f"{LONG_KEY}=1", f"links={{{LONG_KEY}=1}}"], ids=["key", "value"])
def test_so_is_a_setting(setting):
    with pytest.raises(InputError, match="more parts"):
        load_scenario("summer-day", overrides=parse_overrides([setting]))


def test_so_is_a_long_key_in_quotes_that_a_study_varies():
    with pytest.raises(InputError, match="more parts"):
        sweep({"scenario": "summer-day", "vary": {LONG_KEY: [1, 2]}})


def test_dots_and_brackets_in_strings_and_comments_do_not_count():
    draw = random.Random(1)
    for _ in range(200):
        inside = "".join(draw.choices(["a." * 40, "[" * 40, "#", "=", " "], k=6))
        quote = draw.choice(['"', "'", '"""', "'''"])
        text = f"x = [{quote}{inside}{quote}, {'1.5, ' * 40}]  # it's {inside}\ny.z = 2"
        assert parse_toml(text, "s.toml") == tomllib.loads(text)


def test_very_many_unknown_keys_are_counted_and_the_first_are_placed(tmp_path):
    (tmp_path / "s.toml").write_text('grid = "case33bw"\n' + "".join(f"k{n} = 1\n" for n in range(20_000)))
    with pytest.raises(InputError, match=r"20000 problems\n  - line 2, k0: unknown key"):
        load_scenario(tmp_path / "s.toml")
