import json
import signal
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from written_runs import append, row, start, write_run

import voltswarm
from voltswarm import InputError


def get(url, path, **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def await_update(url, words):
    deadline = time.monotonic() + 60
    while words not in (text := get(url, "/data")[1].decode()):
        assert time.monotonic() < deadline, text[:2000]
        time.sleep(0.05)
    return json.loads(text)


def test_it_follows_a_run_from_before_its_start_to_its_end(tmp_path):
    folder = tmp_path / "later"
    with voltswarm.watch(folder) as page:
        assert await_update(page.url, "No run has started")["phase"] == "waiting"
        assert not folder.exists()
        with closing(start(folder)) as writer:
            await_update(page.url, "No sample has been recorded")
            append(writer, row(0, 0.95))
            update = await_update(page.url, "06:00 · True loading 95%")
            assert (update["phase"], update["tone"]) == ("running", "critical")
            assert json.loads(get(page.url, f"/data?version={update['version']}")[1])["content"] is None
            writer.note(finished=True)
        await_update(page.url, '"phase":"finished"')


def test_a_killed_run_is_called_stopped_at_once(tmp_path):
    script = "import sys, pathlib, written_runs as w\nwriter = w.start(pathlib.Path(sys.argv[1]))\n"
    script += "w.append(writer, w.row(0)); input()"
    options = {"stdin": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    with voltswarm.watch(tmp_path) as page:
        with subprocess.Popen([sys.executable, "-c", script, tmp_path], **options) as writer:
            assert await_update(page.url, "Live · 06:00")["tone"] == "safe"
            writer.kill()
        update = json.loads(get(page.url, "/data")[1])
    assert (update["phase"], update["tone"]) == ("stopped", "unknown")


def test_it_follows_the_newest_run_of_a_deployment(tmp_path):
    write_run(tmp_path / "runs" / "run-9", [row(0, 0.3)])
    with voltswarm.watch(tmp_path) as page:
        await_update(page.url, "True loading 30%")
        write_run(tmp_path / "runs" / "run-10", [row(0, 0.4)])
        await_update(page.url, "True loading 40%")
    assert voltswarm.report(tmp_path) == tmp_path / "runs" / "run-10" / "report.html"


def test_a_damaged_record_is_reported_on_the_page(tmp_path):
    (tmp_path / "run.sqlite").write_text("not a database" * 100)
    with voltswarm.watch(tmp_path) as page:
        assert await_update(page.url, "cannot be read")["phase"] == "waiting"


def test_it_serves_only_its_own_page_and_only_by_its_own_name(tmp_path):
    with voltswarm.watch(write_run(tmp_path, [row(0)])) as page:
        assert urlsplit(page.url).hostname == "127.0.0.1"
        for path in ("/run.sqlite", "/timeline.csv", "/../run.sqlite", "/data/"):
            assert get(page.url, path)[0] == 404
        for host in ("localhost:9000", "127.0.0.1", "[::1]:9000"):
            assert get(page.url, "/data", Host=host)[0] == 200
        for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "", "["):
            assert [get(page.url, path, Host=host)[0] for path in ("/", "/data")] == [403, 403]


def test_bad_places_are_refused(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="is a file"):
        voltswarm.watch(tmp_path / "notes.txt")
    with pytest.raises(InputError, match="from 0 to 65535"):
        voltswarm.watch(tmp_path, port=70_000)
    with pytest.raises(InputError, match="a name or an address"):
        voltswarm.watch(tmp_path, host="")
    with voltswarm.watch(tmp_path) as page, pytest.raises(InputError, match="cannot listen on"):
        voltswarm.watch(tmp_path, port=urlsplit(page.url).port)


def test_the_command_prints_its_address_and_stops_on_an_interrupt(tmp_path):
    # A shell that starts the tests in the background leaves interrupts ignored.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "from voltswarm.cli.main import main; main()"
    command = [sys.executable, "-c", script, "watch", write_run(tmp_path, [row(0)]), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            await_update(json.loads(process.stdout.readline())["url"], "stayed clear of collapse")
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60), process.returncode) == (("", ""), 0)
        finally:
            process.kill()
