"""What the report page adds to a run, each in a fresh process: python benchmarks/report.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

BENCH = """
frequency_hz = 5.8e9
array = {{ elements = 8, spacing_mm = 25.844 }}
stage = {{ driver = "mock", travel_mm = {{ x = [0, 30000] }} }}
network = {{ driver = "mock", phase_bits = 6 }}
receiver = {{ driver = "mock", sample_rate_hz = 1e6, samples = 256, coherence = "locked" }}
measurement = {{ {} }}
"""
CASES = {
    "the built-in run": None,
    "100,000 captures": "stops = 100, combiners = 1000",
    "12,000 positions over 450 λ": 'stops = 1500, protocol = "switched"',
}
# Resuming a finished run only estimates, and draws the page if asked to.
CONCLUDE = """
import resource, sys, time, fahad_hil
fahad_hil.resume(sys.argv[1], report=sys.argv[2] == "True")
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
RECORD = "import sys, fahad_hil; fahad_hil.run(sys.argv[1] or None, sys.argv[2], estimate=False)"


def python(code: str, *arguments: object) -> list[float]:
    command = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, text=True).split()]


print("| Run | Estimate alone | With the page | Ratio | Page |\n|---|---|---|---|---|")
for name, measurement in CASES.items():
    with tempfile.TemporaryDirectory() as scratch:
        bench, folder = Path(scratch, "bench.toml"), Path(scratch, "run")
        bench.write_text(BENCH.format(measurement), encoding="utf-8")
        python(RECORD, bench if measurement else "", folder)
        (bare_s, bare_mb), (full_s, full_mb) = (python(CONCLUDE, folder, report) for report in (False, True))
        page_mb = (folder / "report.html").stat().st_size / 1e6
    print(
        f"| {name} | {bare_s:.1f} s, {bare_mb:.0f} MB | {full_s:.1f} s, {full_mb:.0f} MB | "
        f"{full_s / bare_s:.1f} | {page_mb:.1f} MB |"
    )
