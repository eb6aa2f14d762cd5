import re
from pathlib import Path

import nbformat
import pytest
import typer
from nbclient import NotebookClient

from voltswarm.cli.main import build_app
from voltswarm.readers.values import Section
from voltswarm.record.columns import COLUMNS
from voltswarm.scenarios.fault_schema import KINDS

ROOT = Path(__file__).parents[1]
PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = {path.relative_to(ROOT).as_posix(): path for path in PATHS}


def text(page):
    return PAGES[page].read_text("utf-8")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page, "exec"), namespace)
    assert len(namespace) > 2


NOTEBOOK_CLAIMS = """
assert sound.timeline.state.iloc[[0, -1]].tolist() == ["safe", "critical"]
assert sound.summary["vmin_pu"] > 0.9
assert faulty.summary["suspect_buses"] == ["m5"]
assert set(faulty.flags.query("time_s == 3600").source) == {"agents", "coordinator"}
assert len(placement.buses) == 4
assert all(run.summary["loading_error_max"] < 0.04 for run in runs.values())
"""


def kinds_of_output(cell):
    shown = [output for output in cell.get("outputs", []) if output.get("name") != "stderr"]
    return {kind for output in shown for kind in output.get("data", ["printed"])}


def test_the_notebook_runs_and_shows_what_it_claims(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    stored = [kinds_of_output(cell) for cell in notebook.cells]
    notebook.cells.append(nbformat.v4.new_code_cell(NOTEBOOK_CLAIMS))
    NotebookClient(notebook, startup_timeout=300).execute(cwd=tmp_path)
    assert [kinds_of_output(cell) for cell in notebook.cells[:-1]] == stored
    assert sum("image/png" in kinds for kinds in stored) == 2


def test_the_readme_and_the_site_lead_to_every_page():
    navigation = (ROOT / "mkdocs.yml").read_text("utf-8")
    for page in PAGES:
        if page.startswith("docs/"):
            assert f"]({page})" in text("README.md")
            assert f": {page.removeprefix('docs/')}\n" in navigation


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_references_name_every_key_column_and_option():
    def missing(names, *pages):
        written = "".join(map(text, pages))
        return [name for name in names if not re.search(rf"[`\[. ]{re.escape(name)}[`\]. ]", written)]

    sections = [each for each in Section.__subclasses__() if ".scenarios." in each.__module__]
    keys = [key for section in sections for key in section.model_fields]
    assert missing([*keys, *KINDS], "docs/scenario.md", "docs/profiles.md") == []
    assert missing(COLUMNS, "docs/results.md") == []
    commands = typer.main.get_command(build_app()).commands
    options = [
        name for each in commands.values() for option in each.params for name in option.opts if "--" in name
    ]
    assert missing([*commands, *options], "docs/cli.md", "docs/deployment.md", "docs/grids.md") == []


@pytest.mark.parametrize("page", PAGES)
def test_commands_in_the_text_use_real_options(page):
    commands = typer.main.get_command(build_app()).commands
    for name, rest in re.findall(r"(?:^|`)voltswarm ([a-z]+)([^`\n#]*)", text(page), re.MULTILINE):
        known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"(?<= )--[\w-]+", rest)) <= known | {"--help"}, f"{name}{rest}"
