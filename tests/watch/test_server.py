"""The server answers this computer's browser, for its own few paths."""

import json
import threading
from urllib.parse import urlsplit

import pytest

from fahad_hil.watch.server import PageServer
from support.cli import in_process
from support.watching import ask


@pytest.fixture(scope="module")
def server():
    with PageServer(0) as server:
        server.add_json("/state.json", lambda: {"name": "\udcff°"})  # a folder's name need not be Unicode
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_it_listens_on_this_computer_alone(server):
    assert server.socket.getsockname() == ("127.0.0.1", urlsplit(server.url).port)
    assert json.loads(ask(server.url, "/state.json?again")[1]) == {"name": "\udcff°"}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8000", 200),
        ("127.0.0.1", 200),
        ("example.invalid", 403),
        ("localhost.example.invalid:80", 403),
        ("127.0.0.1.example.invalid", 403),
        ("", 403),
    ],
)
def test_the_host_header_is_checked(server, host, status):
    assert [ask(server.url, path, Host=host)[0].status for path in ("/", "/state.json")] == [status] * 2


@pytest.mark.parametrize(
    "path", ["/server.py", "/live.html", "/../errors.py", "/%2e%2e/errors.py", "/run.json"]
)
def test_no_other_file_is_served(server, path):
    assert ask(server.url, path)[0].status == 404


def test_nothing_is_served_without_the_secret(server):
    site, secret = f"http://{urlsplit(server.url).netloc}", urlsplit(server.url).path.strip("/")
    for path in server.routes:
        assert ask(server.url, path)[0].headers["Referrer-Policy"] == "no-referrer"
        for wrong in ("", "/" + secret[:-1], f"/{secret}0", "/%C3%A9"):
            for method in ("GET", "HEAD"):
                response, body = ask(site + wrong, path, method)
                assert response.status == 404 and secret not in f"{response.headers}{body}"
    assert ask(server.url, "")[0].headers["Location"] == f"/{secret}/"
    with PageServer(0) as other:
        assert len(secret) >= 32 and secret not in other.url


def test_only_get_and_head_are_answered(server):
    response, page = ask(server.url, "/")
    policy = response.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert ask(server.url, "/", "HEAD")[0].headers["Content-Length"] == str(len(page))
    assert {ask(server.url, "/", method)[0].status for method in ("POST", "PUT", "DELETE", "OPTIONS")} == {
        405
    }


def test_a_port_in_use_gets_one_sentence(server, tmp_path):
    port = urlsplit(server.url).port
    outcome = in_process("watch", tmp_path, "--port", port, "--no-browser")
    assert outcome.exit_code == 2
    assert outcome.stderr == f"Error: Port {port} is in use: choose another, or leave --port out.\n"


@pytest.mark.parametrize(("name", "message"), [("notes.txt", "is a file"), (".", "not a run folder")])
def test_a_place_that_can_never_hold_a_run_is_refused(tmp_path, name, message):
    (tmp_path / "notes.txt").touch()
    outcome = in_process("watch", tmp_path / name, "--no-browser")
    assert outcome.exit_code == 2 and message in outcome.stderr
