"""Time and peak memory of whole commands, each in a new process: python benchmarks/commands.py

It needs Linux or macOS, and 2 GB of free disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fahad_hil import templates

COMMAND = str(Path(sys.executable).with_name("fahad-hil"))


def measure(folder, title, *command):
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{title:<52} {time.perf_counter() - started:6.2f} s {megabytes:5.0f} MB{' FAILED' * bool(status)}")


def main():
    ideal = templates.path_of("simulated").read_text(encoding="utf-8").replace('"typical"', '"ideal"')
    with tempfile.TemporaryDirectory() as folder:
        measure(folder, "python -c 'import numpy', for scale", sys.executable, "-c", "import numpy")
        measure(folder, "--help", COMMAND, "--help")
        measure(folder, "plan", COMMAND, "plan", templates.path_of("simulated"))
        measure(folder, "the built-in run", COMMAND, "run")
    for coherence, samples, combiners in (
        ("reference", 2**21, 3),
        ("locked", 2**22, 3),
        ("locked", 2**12, 2800),
    ):
        bench = ideal.replace('coherence = "reference"', f'coherence = "{coherence}"')
        bench = bench.replace("samples = 1024", f"samples = {samples}").replace(
            "combiners = 3 ", f"combiners = {combiners} "
        )
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "bench.toml").write_text(bench, encoding="utf-8")
            shape = f"{24 * combiners:,} × {samples:,} samples, {coherence}"
            measure(folder, f"record {shape}", COMMAND, "run", "bench.toml", "--no-estimate", "--out", "run")
            size = Path(folder, "run", "recording.sigmf-data").stat().st_size
            measure(folder, f"estimate from those {size / 1e9:.1f} GB", COMMAND, "estimate", "run")


if __name__ == "__main__":
    main()
