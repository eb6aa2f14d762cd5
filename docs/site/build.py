"""Build the manual as a site in build/site.

The pages are written to be read as Markdown in the repository. They are gathered in build/manual, with those
that stand outside docs/ or are generated, and Zensical builds the site from there. Formulas then become
MathML, which a browser draws by itself.
"""

import base64
import html
import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, get_args

from math_core import LatexToMathML

import voltswarm

ROOT = Path(__file__).parents[2]
MANUAL = ROOT / "build/manual"
SITE = ROOT / "build/site"
OUTSIDE_DOCS = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
    "broker/messages.schema.json": "messages.schema.json",
}
FORMULA = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.DOTALL)


def main() -> int:
    gather()
    built = subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT)
    if built.returncode == 0:
        for page in SITE.rglob("*.html"):
            page.write_text(FORMULA.sub(mathml, page.read_text("utf-8")), "utf-8")
    return built.returncode


def gather() -> None:
    shutil.rmtree(MANUAL, ignore_errors=True)
    shutil.copytree(
        ROOT / "docs", MANUAL, ignore=shutil.ignore_patterns("pictures", "build.py", "__pycache__")
    )
    for source, name in OUTSIDE_DOCS.items():
        shutil.copy(ROOT / source, MANUAL / name)
    for page in MANUAL.glob("*.md"):
        page.write_text(relinked(page.read_text("utf-8")), "utf-8")
    for notebook in MANUAL.glob("*.ipynb"):
        notebook.with_suffix(".md").write_text(notebook_page(notebook), "utf-8")
    (MANUAL / "docstrings.md").write_text(api_page(), "utf-8")


def relinked(text: str) -> str:
    """Point the links into and out of docs/ at the site's own pages."""
    for source, name in OUTSIDE_DOCS.items():
        text = re.sub(rf"\]\((\.\./)?{re.escape(source)}", f"]({name}", text)
    return text.replace("](docs/", "](").replace(".ipynb)", ".md)")


def mathml(formula: re.Match[str]) -> str:
    """A formula that cannot be converted raises, and so fails the build."""
    bracket, latex = formula.groups()
    return LatexToMathML().convert_with_local_state(html.unescape(latex), displaystyle=bracket == "[")


def notebook_page(path: Path) -> str:
    """The notebook with its stored results."""
    blocks = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            blocks.append(source)
            continue
        blocks.append(f"```python\n{source}\n```")
        for number, output in enumerate(cell["outputs"]):
            blocks.append(output_block(output, f"images/{path.stem}-{cell['id']}-{number}.png"))
    blocks.append(f"[Download this notebook]({path.name})")
    return "\n\n".join(blocks)


def output_block(output: dict[str, Any], picture: str) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        (MANUAL / picture).write_bytes(base64.b64decode(data["image/png"]))
        return f"![The plot that the code above draws]({picture})"
    text = "".join(data.get("text/plain") or output["text"])
    return f"```text\n{text.rstrip()}\n```"


def api_page() -> str:
    """Every public name, and the classes that the public functions return."""
    public = [getattr(voltswarm, name) for name in voltswarm.__all__]
    functions = [each for each in public if inspect.isfunction(each)]
    classes = [each for each in public if inspect.isclass(each)]
    errors = [each for each in classes if issubclass(each, Exception)]
    results = {each for function in functions for each in returned_classes(function)}
    sections = {
        "Functions": functions,
        "Classes": [each for each in classes if each not in errors],
        "What the functions return": sorted(results - set(classes), key=lambda each: each.__name__),
        "Errors": errors,
    }
    blocks = ["# Python API in full", "From the docstrings. [The overview](api.md) says what is public."]
    for title, members in sections.items():
        blocks.append(f"## {title}")
        blocks += [f"::: {each.__module__}.{each.__name__}" for each in members]
    return "\n\n".join(blocks)


def returned_classes(function: Any) -> list[type]:
    returned = inspect.signature(function).return_annotation
    options = get_args(returned) or [returned]
    return [each for each in options if each.__module__.startswith("voltswarm.")]


if __name__ == "__main__":
    sys.exit(main())
