"""The bench file of a run or a series. One that was cut short is often still valid, so its end is marked."""

import re
from pathlib import Path

from fahad_hil.bench import Bench, limits, load_bench
from fahad_hil.bench.file import bench_text
from fahad_hil.errors import InputError
from fahad_hil.files import read_text

_START = "# The bench as it was used. If you correct a key, keep the line that marks the end."
_END = "# This line marks the end of the bench."
# No estimate reads these last sections, so they may be removed.
_AFTER_THE_END = re.compile(r"^\[+(scene|truth)\b|\Z", re.MULTILINE)


def marked_text(bench: Bench) -> str:
    text = bench_text(bench)
    end = next(_AFTER_THE_END.finditer(text)).start()
    return f"{_START}\n{text[:end]}{_END}\n{text[end:]}"


def load_saved_bench(path: Path) -> Bench:
    """A file with neither mark is from an earlier release, or another program has written it again."""
    bench, text = load_bench(path, check_drivers=False), read_text(path, limits.BENCH_FILE_BYTES)
    if _START in text and _END not in text:
        raise InputError(
            f"{path}: is cut short, so keys may be missing. Restore it from a copy. If you know that it is whole, "
            f'add the line "{_END}"'
        )
    return bench
