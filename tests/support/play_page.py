"""Plays one page's sh and python blocks in order, in the current folder: python play_page.py PAGE"""

import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def start_in_background(line, running):
    """As a reader would, wait for the file that the command announces before typing the next one."""
    words = shlex.split(line, comments=True)[:-1]
    process = running.enter_context(subprocess.Popen(words))
    running.callback(process.terminate)
    while not Path(words[words.index("--out") + 1]).exists():
        if process.poll() is not None:
            sys.exit(f"Ended early: {line}")
        time.sleep(0.05)


def play(page):
    namespace = {"__name__": "page"}
    with ExitStack() as running:
        for language, code in blocks(page):
            if language == "python":
                exec(compile(code, str(page), "exec"), namespace)
            elif language == "sh":
                for part in re.split(r"^(.* &(?: +#.*)?)$", code, flags=re.M):
                    if re.search(r" &( +#.*)?$", part) and "\n" not in part:
                        start_in_background(part, running)
                    elif part.strip():
                        subprocess.run(["bash", "-ex", "-c", part], check=True)


if __name__ == "__main__":
    play(Path(sys.argv[1]))
