"""Serves one page to this machine, and tells the browser when the page has changed."""

from __future__ import annotations

import os
import re
import socketserver
import sys
import threading
import uuid
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from flatloop.model.errors import InputError, Position
from flatloop.report.html import Body, framed
from flatloop.report.page import Page

LOOPBACK = "127.0.0.1"
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]+)?", re.IGNORECASE)
_LONGEST_WAIT = 20  # seconds


class Server(socketserver.ThreadingTCPServer):
    """Serves the page at `/`. `/?after=VERSION` waits for a newer version, and gives its body."""

    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would let two servers share a port

    def __init__(self, port: int, page: Page) -> None:
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            cause = f"cannot listen on port {port}: {error.strerror}"
            raise InputError(
                cause, Position("--port"), "Choose another, or leave it out."
            ) from None
        self.url = f"http://{LOOPBACK}:{self.server_address[1]}/"
        self._changed, self._body = threading.Condition(), Body()
        self.publish(page)

    def publish(self, page: Page) -> None:
        content = self._body.of(page)
        with self._changed:
            self._latest = uuid.uuid4().hex, page.title, content
            self._changed.notify_all()

    def latest(self, after: str | None) -> tuple[str, str, str]:
        """Returns the version, title and body, once the version is not `after` or time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._latest[0] != after, _LONGEST_WAIT)
            return self._latest

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a closed tab is no error
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def do_GET(self) -> None:
        # Another site can point a name of its own at this address, but then that name is the Host.
        # The port may be any, so that the page can be reached through an SSH tunnel.
        if not _OWN_HOST.fullmatch(",".join(self.headers.get_all("Host", []))):
            self._answer(HTTPStatus.FORBIDDEN)
        elif self.path == "/":
            version, title, content = self.server.latest(None)
            self._answer(HTTPStatus.OK, framed(title, content, version), version)
        elif self.path.startswith("/?after="):
            known = self.path.removeprefix("/?after=")
            version, _, content = self.server.latest(known)
            if version == known:
                self._answer(HTTPStatus.NO_CONTENT)
            else:
                self._answer(HTTPStatus.OK, content, version)
        else:
            self._answer(HTTPStatus.NOT_FOUND)

    def _answer(self, status: HTTPStatus, text: str = "", version: str = "") -> None:
        data = (status.phrase if status >= HTTPStatus.BAD_REQUEST else text).encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(data)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "frame-ancestors 'none'")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("ETag", f'"{version}"')
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, format: str, *args: Any) -> None:
        pass
