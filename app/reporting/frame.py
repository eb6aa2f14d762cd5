"""The one offline HTML file that every report is.

    chart = Chart("Error against loss", figure)         # a plotly figure, or its dict
    table = Table("Runs", ["loss", "error"], [[0.1, 2e-7]])
    section = PageSection("Error", "What it shows.", [chart, table])
    write_page(path, "My sweep", [("Result", "All converged.")], [section])

All text given to these classes is plain, and is escaped here. Text inside a figure is plotly's own markup, so
a user's text there (trace names, tick and axis labels, hover text) must go through `literal`. Figures get the
shared style, with `COLOURS` as the default colours, in the browser: leave template, title and size unset.
"""

import base64
import hashlib
import html
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path
from string import Template
from typing import Any, Literal, NamedTuple
from uuid import uuid4

from voltswarm.grid.errors import InputError
from voltswarm.record.jsontext import to_json

# Okabe and Ito's palette stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; base-uri 'none'"

Tone = Literal["safe", "unknown", "warning", "critical"]


@dataclass(frozen=True)
class Chart:
    """Charts that are not `wide` stand two to a row on a large screen."""

    title: str
    figure: Any
    note: str = ""
    wide: bool = False
    height: int = 300  # pixels


@dataclass(frozen=True)
class Table:
    """Cells are text, numbers, or None for no value."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    wide: bool = True


@dataclass(frozen=True)
class Widget:
    """Trusted markup, and the data for the function that a script has registered in `drawers[kind]`."""

    kind: str
    markup: str
    data: Mapping[str, Any]


@dataclass(frozen=True)
class PageSection:
    """Its `sentences` are pairs of a label and a text, and come before the parts."""

    title: str
    text: str
    parts: Sequence[Chart | Table | Widget] = ()
    sentences: Sequence[tuple[str, str]] = ()


class Figure(NamedTuple):
    label: str
    value: str  # in large type
    note: str  # whose it is, and of when


@dataclass(frozen=True)
class Headline:
    """The outcome in one line, above the verdict, and a few figures."""

    text: str
    tone: Tone
    figures: Sequence[Figure] = ()


class Content(NamedTuple):
    title: str
    markup: str
    drawings: dict[str, Any]  # by the id of their element


def literal(text: object) -> str:
    """A user's text, safe from plotly's tags, entities and %{…} templates."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def write_page(
    path: Path,
    title: str,
    verdict: Sequence[tuple[str, str]],
    sections: Sequence[PageSection],
    *,
    subtitle: str = "",
    headline: Headline | None = None,
    warnings: Sequence[str] = (),
) -> Path:
    """Write a page that opens with `verdict`, a list of (label, sentence), and then has the sections."""
    content = compose(title, verdict, sections, subtitle=subtitle, headline=headline, warnings=warnings)
    return save(path, document(content))


def save(path: Path, page: bytes) -> Path:
    with replacing(path) as draft:
        draft.write_bytes(page)
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


def compose(
    title: str,
    verdict: Sequence[tuple[str, str]],
    sections: Sequence[PageSection],
    *,
    subtitle: str = "",
    headline: Headline | None = None,
    warnings: Sequence[str] = (),
) -> Content:
    drawings: dict[str, Any] = {}
    body = "".join(_section(f"s{number}", section, drawings) for number, section in enumerate(sections))
    links = "".join(
        f'<a href="#s{number}">{html.escape(section.title)}</a>' for number, section in enumerate(sections)
    )
    header = f'<header><p class="brand">Voltswarm</p>{_tag("h1", title)}{_tag("p", subtitle)}</header>'
    header += "".join(_tag("p", warning, "caution warning") for warning in warnings)
    return Content(title, f"{header}{_verdict(verdict, headline)}<nav>{links}</nav>{body}", drawings)


def document(content: Content, *, live: bool = False) -> bytes:
    """The whole file. Its policy lets only its own scripts run, and lets it load nothing but live updates."""
    names = ["page.js", "feeder_picture.js", "feeder.js", *(["live.js"] if live else [])]
    scripts = [_plotly(), *(asset(name).encode() for name in names)]
    hashes = (base64.b64encode(hashlib.sha256(script).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    # The scripts are megabytes, so they stay bytes and are copied only once.
    before_scripts, after_scripts = asset("page.html").split("$scripts")
    head = Template(before_scripts).substitute(
        policy=f"{_POLICY}; script-src {allowed}" + ("; connect-src 'self'" if live else ""),
        title=html.escape(content.title),
        style=asset("page.css"),
        markup=content.markup,
        data=to_json({"colours": COLOURS, "drawings": content.drawings}).replace("<", r"\u003c"),
    )
    parts = [head.encode()]
    for script in scripts:
        parts += [b"<script>", script, b"</script>"]
    return b"".join([*parts, after_scripts.encode()])


@cache
def asset(name: str) -> str:
    return files("voltswarm.reporting").joinpath(name).read_text(encoding="utf-8")


@cache
def _plotly() -> bytes:
    from plotly.offline import get_plotlyjs

    return get_plotlyjs().encode()


def _tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{html.escape(text)}</{name}>" if text else ""


def _terms(terms: Sequence[tuple[str, ...]], style: str) -> str:
    rows = "".join(
        f"<div>{_tag('dt', label)}{''.join(_tag('dd', text) for text in texts)}</div>"
        for label, *texts in terms
    )
    return f'<dl class="{style}">{rows}</dl>' if rows else ""


def _verdict(verdict: Sequence[tuple[str, str]], headline: Headline | None) -> str:
    top = _tag("h2", headline.text) + _terms(headline.figures, "figures") if headline else ""
    tone = headline.tone if headline else ""
    return f'<section id="verdict" class="{tone}">{top}{_terms(verdict, "sentences")}</section>'


def _section(key: str, section: PageSection, drawings: dict[str, Any]) -> str:
    parts = []
    for number, part in enumerate(section.parts):
        name = f"{key}-{number}"
        if isinstance(part, Widget):
            drawings[name] = {"kind": part.kind, **part.data}
            parts.append(f'<figure id="{name}" class="wide" data-drawn="{part.kind}">{part.markup}</figure>')
            continue
        if isinstance(part, Chart):
            drawings[name] = {"kind": "chart", **_figure_data(part.figure)}
            inside = f'<div id="{name}" data-drawn="chart" style="height:{part.height:d}px"></div>'
            if any(trace.get("hoverinfo") != "skip" for trace in drawings[name]["data"]):
                label = html.escape(f"Values of {part.title}")
                inside += f'<details><summary aria-label="{label}">Values</summary></details>'
        else:
            inside = _table(part)
        caption, note = _tag("figcaption", part.title), _tag("p", part.note, "note")
        parts.append(f'<figure class="{"wide" if part.wide else "half"}">{caption}{note}{inside}</figure>')
    heading = _tag("h2", section.title) + _tag("p", section.text) + _terms(section.sentences, "sentences")
    return f'<section id="{key}">{heading}<div class="parts">{"".join(parts)}</div></section>'


def _figure_data(figure: Any) -> dict[str, Any]:
    plain = figure if isinstance(figure, Mapping) else figure.to_dict()
    layout = {key: value for key, value in plain.get("layout", {}).items() if key != "template"}
    return {"data": plain["data"], "layout": layout}


def _table(table: Table) -> str:
    numeric = [
        all(row[column] is None or isinstance(row[column], Real) for row in table.rows)
        for column in range(len(table.header))
    ]

    def line(tag: str, cells: Sequence[object]) -> str:
        styles = ("number" if is_number else "" for is_number in numeric)
        return f"<tr>{''.join(_tag(tag, _cell(c), s) for c, s in zip(cells, styles, strict=True))}</tr>"

    rows = "".join(line("td", row) for row in table.rows)
    head = f"<thead>{line('th', table.header)}</thead>"
    return f'<div class="table" tabindex="0"><table>{head}<tbody>{rows}</tbody></table></div>'


def _cell(value: object) -> str:
    if value is None or value != value or value == "":
        return "–"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    return f"{number:,.0f}" if isinstance(value, Integral) or 1e4 <= abs(number) < 1e12 else f"{number:.4g}"
