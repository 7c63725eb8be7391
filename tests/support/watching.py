"""Starts `watch`, and asks it for things."""

import json
import subprocess
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from support.cli import COMMAND

_GIVE_UP_S = 180  # only so that a failure does not hang


def until(condition):
    """Wait for a true value, and return it."""
    deadline = time.monotonic() + _GIVE_UP_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return value


def ask(url, path, method="GET", **headers):
    """The response, and its body. `path` is taken from the end of `url`."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=_GIVE_UP_S)) as connection:
        connection.request(method, urlsplit(url).path.removesuffix("/") + path, headers=headers)
        response = connection.getresponse()
        return response, response.read()


def state_at(url):
    return json.loads(ask(url, "/state.json")[1])


@contextmanager
def started(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([COMMAND, *map(str, arguments)], text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def watching(folder):
    """The process, and its address."""
    with started("watch", folder, "--no-browser", "--json") as process:
        yield process, json.loads(process.stdout.readline())["url"]
