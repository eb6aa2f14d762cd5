"""Serving a run that is still going: its report to a browser, and its newest sample to Prometheus."""

import ipaddress
import socket
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from prometheus_client import CollectorRegistry, generate_latest

from voltswarm.grid.errors import InputError
from voltswarm.reporting.feed import Feed, waiting
from voltswarm.reporting.frame import asset, document
from voltswarm.reporting.metrics import Metrics


class Watch:
    """A page that is served in the background at `url`, until `close()` or the end of a `with` block."""

    def __init__(self, server: "_Server") -> None:
        self._server = server
        host, port = server.socket.getsockname()[:2]
        if ipaddress.ip_address(host).is_unspecified:
            host = "localhost"
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        Thread(target=server.serve_forever, args=(0.1,), name="voltswarm watch", daemon=True).start()

    def __repr__(self) -> str:
        return f"Watch({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


def serve(folder: Path, host: str, port: int) -> Watch:
    """Start serving the page of the run or deployment in `folder`, which need not exist yet."""
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    if not host.strip():
        raise InputError("the host must be a name or an address, such as 127.0.0.1")
    try:
        return Watch(_Server(folder, host, port))
    except (OSError, UnicodeError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from None


class _Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port

    def __init__(self, folder: Path, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.feed = Feed(folder)
        self.metrics = CollectorRegistry()
        self.metrics.register(Metrics(folder))
        self.page = document(waiting(folder, "Reading the record…"), live=True)
        self._private = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback
        self._names = {"localhost", host.lower(), *(() if self._private else (socket.gethostname().lower(),))}

    def answers_to(self, header: str) -> bool:
        """Another site can point its own name at this machine, and would then be free to read the page."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self._private
        except ValueError:
            return False

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a closed tab
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self.server.answers_to(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open this page by the address that watch printed")
        elif path == "/":
            self._send("text/html", self.server.page)
        elif path == "/data":
            held = parse_qs(query).get("version", [""])[0]
            self._send("application/json", self.server.feed.update(held).encode())
        elif path == "/metrics":
            self._send("text/plain; version=0.0.4", generate_latest(self.server.metrics))
        elif path == "/alerts.yml":
            self._send("text/plain", asset("alerts.yml").encode())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for every poll would only bury the address."""

    def _send(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)
