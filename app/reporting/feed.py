"""What the live page is sent: the report's content, rebuilt when the record has changed."""

import time
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple
from uuid import uuid4

from voltswarm.grid.errors import InputError
from voltswarm.record.folders import newest_in
from voltswarm.record.jsontext import to_json
from voltswarm.record.newest import freshness, writes
from voltswarm.record.store import reading
from voltswarm.record.verdict import format_span
from voltswarm.reporting.frame import Content, compose
from voltswarm.reporting.moments import TONES, describe
from voltswarm.reporting.page import run_content
from voltswarm.reporting.run_view import RunView

_REST = 4  # times as long as a rebuild took, so that watching a long run does not slow it


def waiting(folder: Path, reason: str) -> Content:
    return compose(folder.absolute().name, [("Waiting", reason)], [])


class _Newest(NamedTuple):
    """The last sample of the content."""

    run: Path
    meta: dict[str, Any]
    sample: int
    text: str
    tone: str


class Feed:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = Lock()
        self._seen: list[tuple[int, int]] = []
        self._version = ""
        self._rested = 0.0  # the time from which the next rebuild may start
        self._content = waiting(folder, "")
        self._newest: _Newest | None = None

    def update(self, held: str) -> str:
        """JSON for a page that holds this version, with the content only if that is out of date."""
        with self._lock:
            run = newest_in(self._folder)
            changes = writes(run)
            due = changes != self._seen or self._newest is None
            if due and (started := time.monotonic()) >= self._rested:
                self._rebuild(run)
                self._seen = changes
                self._version = uuid4().hex
                self._rested = time.monotonic() + _REST * (time.monotonic() - started)
            content = None if held == self._version else self._content._asdict()
            return to_json({**self._status(), "version": self._version, "content": content})

    def _rebuild(self, run: Path) -> None:
        self._newest = None
        if not writes(run):
            self._content = waiting(self._folder, f"No run has started in {self._folder} yet.")
            return
        try:
            with reading(run) as database:
                view = RunView(database)
                self._content = run_content(view)
                if view.summary["samples"]:
                    text = f"{view.clock(view.time[-1])} · {describe(view, -1)}"
                    self._newest = _Newest(
                        run, view.meta, int(view.sample[-1]), text, TONES[int(view.overall[-1])]
                    )
        except InputError as error:  # a record that is being created or replaced reads so for a moment
            self._content = waiting(self._folder, str(error))

    def _status(self) -> dict[str, Any]:
        """The bar's text and colour, and what tells this run from the next one in the folder."""
        newest = self._newest
        if newest is None:
            return {
                "phase": "waiting",
                "run": None,
                "bar": "Waiting for the first sample…",
                "tone": "unknown",
            }
        phase, age, _ = freshness(newest.run, newest.meta, newest.sample)
        if phase == "stopped" and writes(newest.run) != self._seen:
            opening = "The run has ended."  # whether it finished, the next rebuild will tell
        else:
            opening = {
                "running": "Live ·",
                "finished": "Finished.",
                "stopped": "Stopped before its end: the present state is unknown.",
                "stalled": f"No new sample for {format_span(round(age))}: the present state is unknown.",
            }[phase]
        return {
            "phase": phase,
            "run": f"{newest.run.name} {newest.meta.get('created_unix_s')}",
            "bar": f"{opening} {'' if phase == 'running' else 'Last sample: '}{newest.text}",
            "tone": newest.tone if phase in ("running", "finished") else "unknown",
        }
