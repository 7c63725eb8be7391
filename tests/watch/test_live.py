"""`watch` and `--live` as processes, and their page in a real browser."""

import json
import os
import re
import signal
import socket
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from fahad_hil.watch.handover import Handover
from support.benches import worst_error_deg, write_bench
from support.browser import headless_browser, needs_browser
from support.cli import in_process
from support.watching import started, state_at, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a pseudo-terminal")


@contextmanager
def live_run_by_hand(folder, stops, *flags, resume=False):
    """A run whose stage waits for Enter at each stop: its process, its page, and a call that presses Enter."""
    bench = write_bench(
        folder.parent, stage={"driver": "manual"}, measurement={"stops": stops, "combiners": 8}
    )
    keyboard, terminal = os.openpty()
    try:
        command = ("resume", folder) if resume else ("run", bench, "--out", folder)
        with started(*command, *flags, "--live", "--json", stdin=terminal) as run:
            said = ""
            while not ("Live page" in said and "Press Enter" in said):
                said += next(run.stderr)

            def move():
                """Returns at the next question, or at the end of the run."""
                os.write(keyboard, b"\n")
                return any("Press Enter" in line for line in run.stderr)

            yield run, re.search(r"Live page: (\S+)", said)[1], move
    finally:
        os.close(keyboard)
        os.close(terminal)


def is_closed(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) != 0


@pytest.mark.heavy
@needs_browser
def test_the_page_follows_a_run_and_keeps_its_end(tmp_path):
    name = "<img src=x onerror=alert(1)> & <b>"
    with (
        headless_browser(tmp_path / "profile") as browser,
        live_run_by_hand(tmp_path / name, 4) as (run, url, move),
    ):
        browser.open(url)
        until(lambda: "Running" in browser.text("#status"))
        assert browser.text("#name") == name
        assert "0 of 32 captures" in browser.text("#status")

        move()
        move()
        until(lambda: "From 16 captures" in browser.text("#verdict"))
        assert "16 of 32 captures" in browser.text("#status") and "left" in browser.text("#time")
        early_spectrum = browser.value_of("document.querySelector('#spectrum img').src")
        for width in (1280, 360):
            browser.set_width(width)
            browser.save_screenshot(tmp_path / f"{width}.png")
            assert browser.value_of("document.documentElement.scrollWidth") <= width
            boxes = browser.value_of("[...document.querySelectorAll('#overview > *')].map(n => n.offsetTop)")
            assert (boxes[0] == boxes[1]) == (width == 1280)

        while move():
            pass
        answer = json.loads(run.stdout.read())
        assert run.wait() == 0 and worst_error_deg(answer) < 0.5
        until(lambda: is_closed(url))
        assert "The run is over" in browser.text("#notice") and "Finished" in browser.text("#status")
        assert [f"{source['theta_deg']:.3f}" in browser.text("#answer") for source in answer["sources"]] == [
            True
        ] * 3
        assert "moved by hand" in browser.text("#devices")
        assert browser.value_of("document.querySelector('#spectrum img').src") != early_spectrum
        assert browser.value_of("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
        assert browser.errors() == []


@pytest.mark.heavy
def test_the_watcher_of_a_killed_run_says_so_and_goes_away(tmp_path):
    with live_run_by_hand(tmp_path / "run", 4) as (run, url, _):
        assert state_at(url)["state"] == "running"
        run.kill()
        final = until(lambda: (state := state_at(url))["over"] and state)
        assert final["state"] == "stopped" and "fahad-hil resume" in final["reason"]
        until(lambda: is_closed(url))


@pytest.mark.heavy
@needs_browser
def test_the_tab_of_a_stopped_series_carries_on_with_resume(tmp_path):
    folder = tmp_path / "series"
    with headless_browser(tmp_path / "profile") as browser:
        with live_run_by_hand(folder, 2, "--repeat", 2, "--truth", 24, 65) as (run, first_url, move):
            browser.open(first_url)
            move()
            until(lambda: "From 8 captures" in browser.text("#verdict"))
            run.send_signal(signal.SIGINT)
            run.wait()
        until(lambda: "The run is over" in browser.text("#notice"))
        browser.save_screenshot(tmp_path / "stopped.png")
        assert browser.text("#reason").endswith(f"fahad-hil resume {folder}")
        assert "simulated" not in browser.text("#sources")

        with live_run_by_hand(folder, 2, resume=True) as (run, url, move):
            assert urlsplit(url).path != urlsplit(first_url).path
            until(lambda: "Running" in browser.text("#status"))
            assert browser.value_of("location.href") == url and not browser.text("#notice")
            while move():
                pass
            until(lambda: "The run is over" in browser.text("#notice"))
            assert "Finished" in browser.text("#status") and "2 of 2 runs" in browser.text("#status")
            browser.save_screenshot(tmp_path / "finished.png")


def test_a_handover_is_private_and_is_given_out_once(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    left = Handover(1)
    left.leave(tmp_path / "run")
    (kept,) = (path for path in tmp_path.rglob("*") if path.is_file())
    assert not kept.parent.stat().st_mode & 0o077
    assert [Handover.take(tmp_path / name) for name in ("other", "run", "run")] == [None, left, None]


@pytest.mark.parametrize("python", ["absent", "false"])
def test_a_run_does_not_need_its_watcher(tmp_path, monkeypatch, caplog, python):
    monkeypatch.setattr(sys, "executable", str(tmp_path / python) if python == "absent" else python)
    outcome = in_process(
        "run", write_bench(tmp_path), "--out", tmp_path / "run", "--live", "--no-estimate", "--json"
    )
    assert (outcome.exit_code, json.loads(outcome.stdout)["captures"]) == (0, 72)
    assert "could not be started" in caplog.text


@pytest.mark.heavy
def test_watch_waits_for_the_folder_opens_a_browser_and_ends_at_ctrl_c(tmp_path):
    opened, stand_in = tmp_path / "opened", tmp_path / "browser"
    stand_in.write_text(f"#!/bin/sh\necho noise; printf %s \"$1\" > '{opened}'\n")
    stand_in.chmod(0o755)
    with started(
        "watch",
        tmp_path / "run",
        "--json",
        env={**os.environ, "BROWSER": str(stand_in), "TMPDIR": str(tmp_path)},
    ) as watcher:
        url = json.loads(watcher.stdout.readline())["url"]
        assert state_at(url)["state"] == "waiting"
        assert os.getpriority(os.PRIO_PROCESS, watcher.pid) > 0
        argument = until(lambda: opened.exists() and opened.read_text())
        secret, signpost = urlsplit(url).path, Path(urlsplit(argument).path)
        assert secret not in argument and url in signpost.read_text()
        assert not (signpost.stat().st_mode | signpost.parent.stat().st_mode) & 0o077
        in_process("run", write_bench(tmp_path), "--out", tmp_path / "run", "--no-estimate")
        until(lambda: state_at(url)["state"] == "finished")
        watcher.send_signal(signal.SIGINT)
        assert watcher.communicate() == ("", f"There is no run in {tmp_path / 'run'} yet. Waiting for one.\n")
        assert watcher.returncode == 0
