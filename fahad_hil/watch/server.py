"""The page's HTTP server: a few fixed paths under a secret one, for this computer alone. It imports nothing heavy."""

import errno
import json
import re
import secrets
import sys
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from socketserver import ThreadingTCPServer
from typing import Any

from fahad_hil.errors import InputError

_ADDRESS = "127.0.0.1"
# Another site's name, made to resolve to this computer, is refused. A forwarded port may have any number.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_FILES = {
    "/": ("watch", "live.html", "text/html"),
    "/live.css": ("watch", "live.css", "text/css"),
    "/live.js": ("watch", "live.js", "text/javascript"),
    "/ticker.js": ("watch", "ticker.js", "text/javascript"),
    "/report.css": ("report", "pages/page.css", "text/css"),
}
_NO_SECRET = b"Open the whole address that fahad-hil printed. It is new each time that the page is started."
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
}


def new_secret() -> str:
    return secrets.token_hex(16)  # 128 bits, with no sign at which a terminal would end a link


class PageServer(ThreadingTCPServer):
    """Listens from the moment that it is made, and answers once `serve_forever` runs. Port 0 is any free one.

    Every user of the computer can connect, so each path begins with a secret.
    """

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use
    request_queue_size = 64

    def __init__(self, port: int, secret: str | None = None) -> None:
        self.secret = secret or new_secret()
        self.routes: dict[str, tuple[str, Callable[[], bytes]]] = {
            path: (kind, (resources.files(f"fahad_hil.{package}") / name).read_bytes)
            for path, (package, name, kind) in _FILES.items()
        }
        try:
            super().__init__((_ADDRESS, port), _Handler)
        except OSError as error:
            why = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
            raise InputError(f"Port {port} {why}: choose another, or leave --port out.") from None

    @property
    def port(self) -> int:
        return self.server_address[1]

    @property
    def url(self) -> str:
        return f"http://{_ADDRESS}:{self.port}/{self.secret}/"

    def add_json(self, path: str, content: Callable[[], object]) -> None:
        self.routes[path] = ("application/json", partial(_as_json, content))

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab that was closed is no error
            super().handle_error(request, client_address)


def _as_json(content: Callable[[], object]) -> bytes:
    return json.dumps(content(), allow_nan=False).encode()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30  # seconds; a browser opens connections that it may never use

    def parse_request(self) -> bool:
        """Refuse a foreign host or another method, whatever the path."""
        if not super().parse_request():
            return False
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
            self._refuse(HTTPStatus.FORBIDDEN)
            return False
        if self.command not in ("GET", "HEAD"):
            self._refuse(HTTPStatus.METHOD_NOT_ALLOWED)
            return False
        return True

    def do_GET(self) -> None:
        secret, slash, name = self.path.partition("?")[0].removeprefix("/").partition("/")
        if not secrets.compare_digest(secret.encode(), self.server.secret.encode()):
            self._send(HTTPStatus.NOT_FOUND, "text/plain", _NO_SECRET)
        elif not slash:  # the page's own links are relative
            self._send(HTTPStatus.FOUND, "text/plain", b"", Location=f"/{secret}/")
        elif route := self.server.routes.get("/" + name.lstrip("/")):
            kind, content = route
            self._send(HTTPStatus.OK, kind, content())
        else:
            self._refuse(HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: the page asks every second."""

    def _refuse(self, status: HTTPStatus) -> None:
        self._send(status, "text/plain", status.phrase.encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes, **headers: str) -> None:
        self.send_response(status)
        about_body = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | about_body | headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
