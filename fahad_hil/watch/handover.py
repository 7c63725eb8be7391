"""Leads a tab that shows a stopped run to the page of the `resume --live` that carries it on.

Each watcher leaves its successor a secret, and tells its own tabs too. Once it is gone, any user may take its port.
So a tab only knocks there, and uses the secret after it has heard the right answer.
"""

import hashlib
import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from fahad_hil.errors import InputError
from fahad_hil.files import state_folder, write_text
from fahad_hil.watch.server import PageServer, new_secret

_RETRY_S = 0.5
_NO_STATE_FOLDER = (OSError, RuntimeError)  # the page then works, but its tabs do not follow a resume


@dataclass(frozen=True)
class Handover:
    """What the watcher on `port` shares with its tabs and with its successor."""

    port: int
    knock: str = field(default_factory=new_secret)
    answer: str = field(default_factory=new_secret)
    secret: str = field(default_factory=new_secret)  # of the successor's page

    @classmethod
    def take(cls, folder: Path) -> Self | None:
        """What the last watcher of this folder left. It is given out once, so no two pages share a secret."""
        with suppress(*_NO_STATE_FOLDER, ValueError, TypeError):
            text = _file_for(folder).read_text(encoding="utf-8")
            _file_for(folder).unlink()
            return cls(**json.loads(text))
        return None

    def leave(self, folder: Path) -> None:
        with suppress(*_NO_STATE_FOLDER):
            path = _file_for(folder)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.parent.chmod(0o700)
            write_text(path, json.dumps(asdict(self)))

    def lead_tabs_to(self, port: int) -> None:
        """Answer their knock from now on, or from when the last watcher has let go of its port."""

        def answer() -> None:
            while True:
                with suppress(InputError), PageServer(self.port, self.knock) as old_port:
                    old_port.add_json("/successor.json", lambda: {"answer": self.answer, "port": port})
                    old_port.serve_forever()
                time.sleep(_RETRY_S)

        threading.Thread(target=answer, daemon=True).start()


def _file_for(folder: Path) -> Path:
    return state_folder() / "pages" / hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()
