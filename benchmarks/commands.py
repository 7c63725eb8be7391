"""Every command and its Python call, at the usual size and ten times that: python benchmarks/commands.py [ROW ...]

Times are CPU seconds on one core. A command runs in a new process, and a call in one that has imported the package.
`emulate` and `watch` are timed until they serve. The LARGE_ROWS run only if they are named: they take minutes, and
3 GB of free disk. It needs Linux or macOS.
"""

import json
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import chdir, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.request import ProxyHandler, build_opener

import tomli_w

import fahad_hil
from fahad_hil import templates

COMMAND = str(Path(sys.executable).with_name("fahad-hil"))
ONE_CORE = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LOKY_MAX_CPU_COUNT"), "1")
IMPORTED = [
    "fahad_hil.report.pages.measurement",
    "scipy.optimize",
    *(f"fahad_hil.workflows.{name}" for name in fahad_hil.__all__ if name.islower()),
]
STOPS, STATES, RUNS, FILES, POINTS = 24, 64, 10, 168, 201
SPEED_OF_LIGHT_M_S = 299_792_458


class Row(NamedTuple):
    """In the command and the call, {size} is 1 or 10. The INPUTS that they name grow with it."""

    usual_size: str  # empty if nothing grows
    command: str
    call: str = ""


ROWS = {
    "help": Row("", "--help"),
    "init": Row("", "init --out out.toml"),
    "plan": Row(f"{STOPS} stops", "plan stops.toml", "plan('stops.toml')"),
    "plan-target": Row(
        "0.6 m of travel", "plan stops.toml --target-deg 0.1", "plan('stops.toml', target_deg=0.1)"
    ),
    "check": Row(f"{STOPS} stops", "check stops.toml --move", "check('stops.toml', move=True)"),
    "calibrate": Row(
        f"{STATES} states", "calibrate states.toml --out out.json", "calibrate('states.toml', 'out.json')"
    ),
    "calibrate-reference": Row(
        f"{8 * STOPS} positions",
        "calibrate --reference arrays.npz --theta-deg 30 --phi-deg 0 --out out.json",
        "calibrate_reference('arrays.npz', 'out.json', theta_deg=30, phi_deg=0)",
    ),
    "calibrate-touchstone": Row(f"{STATES} files", "calibrate --touchstone shifter --out out.json"),
    "run-built-in": Row("", "run --out out", "run(out='out')"),
    "run": Row(f"{STOPS} stops", "run stops.toml --out out", "run('stops.toml', 'out')"),
    "campaign": Row(
        "3 runs",
        "run usual.toml --vary measurement.combiners=2,3,4 --repeat {size} --out out",
        "run('usual.toml', 'out', vary={{'measurement.combiners': [2, 3, 4]}}, repeat={size})",
    ),
    "resume": Row(f"{STOPS} stops", "resume out-halted", "resume('out-halted')"),
    "estimate-run": Row(f"{STOPS} stops", "estimate recorded", "estimate('recorded')"),
    "estimate-arrays": Row(f"{8 * STOPS} positions", "estimate arrays.npz", "estimate('arrays.npz')"),
    "estimate-touchstone": Row(f"{FILES} files", "estimate scan-s2p", "estimate('scan-s2p')"),
    "estimate-csv": Row(f"{FILES} files", "estimate scan-csv", "estimate('scan-csv')"),
    "export": Row(f"{STOPS} stops", "export recorded --out out.npz", "export('recorded', 'out.npz')"),
    "report": Row(f"{STOPS} stops", "report recorded --out out.html"),
    "compare": Row(f"{RUNS} runs", "compare series", "compare('series')"),
    "steer": Row(
        f"{STATES} states",
        "steer states.toml --calibration table.json --theta-deg 20 --phi-deg 90",
        "steer('states.toml', 20, 90, calibration='table.json')",
    ),
    "steer-csv": Row(
        f"{STATES} states",
        "steer states.toml --calibration table.json --csv out.csv",
        "steer('states.toml', calibration='table.json', csv='out.csv')",
    ),
    "data-sheet": Row(
        f"{STATES} states", "report table.json --out out.html", "data_sheet('table.json', 'out.html')"
    ),
    "study": Row("1 trial", "study stops --trials {size} --out out"),
    "emulate": Row(f"{STOPS} stops", "emulate stops.toml --out out.toml --json"),
    "watch": Row(f"{STOPS} stops", "watch recorded --no-browser --json"),
}
LARGE_ROWS = {
    "estimate-room": Row(f"{POINTS} points", "estimate room", "estimate('room')"),
    "long-captures": Row("0.24 GB in 72 captures", "estimate long", "estimate('long')"),
    "many-captures": Row("0.22 GB in 6,720 captures", "estimate many", "estimate('many')"),
}


def bench(**sections):
    """The simulated template, with these keys changed."""
    tables = tomllib.loads(templates.path_of("simulated").read_text(encoding="utf-8"))
    return tables | {name: tables[name] | keys for name, keys in sections.items()}


def bench_of_stops(size):
    return bench(
        stage={"travel_mm": {"x": [0, 600 * size]}},
        measurement={"stops": STOPS * size},
        calibration={"table": "usual.json"},
    )


def bench_of_states(size):
    return bench() | {"network": {"driver": "mock", "phase_codes": list(range(STATES * size))}}


def write_bench(name, tables):
    Path(name).write_text(tomli_w.dumps(tables), encoding="utf-8")


def record(name, tables, **options):
    fahad_hil.run(tables, name, estimate=False, **options)


def record_half(name, size):
    def interrupt(done, planned):
        if 2 * done > planned:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        record(name, bench_of_stops(size), progress=interrupt)


def record_large(name, coherence, samples, combiners):
    receiver = {"coherence": coherence, "samples": samples}
    record(name, bench(receiver=receiver, measurement={"combiners": combiners}, scene={"realism": "ideal"}))


def record_room(name, size):
    tables = tomllib.loads(templates.path_of("sweep").read_text(encoding="utf-8"))
    tables["measurement"]["sweep"]["points"] = POINTS * size
    record(
        name, tables, mock=True, calibration=fahad_hil.calibrate(tables, "room.json", mock=True, report=False)
    )


def noisy(values):
    import numpy as np  # not at the top: a command's peak memory is never less than that of its parent

    return values + 0.03 * np.random.default_rng(0).normal(size=(*values.shape, 2)) @ [1, 1j]


def write_arrays(name, size):
    import numpy as np

    positions_m = 0.02 * np.mgrid[: STOPS * size, :8].reshape(2, -1).T
    wave = np.exp(2j * np.pi * 5.8e9 / SPEED_OF_LIGHT_M_S * 0.5 * positions_m[:, 0])
    snapshots = noisy(np.outer(wave, np.exp(1j * np.arange(100))))
    np.savez(name, positions_m=positions_m, frequency_hz=5.8e9, snapshots=snapshots)


def write_traces(folder, delays_s):
    """A file for each name, of one path with that delay."""
    import numpy as np

    Path(folder).mkdir()
    frequencies_hz = np.linspace(5e9, 6e9, POINTS)
    sweeps = noisy(np.exp(-2j * np.pi * np.outer(list(delays_s.values()), frequencies_hz)))
    for name, s21 in zip(delays_s, sweeps, strict=True):
        if name.endswith(".csv"):
            columns, options = [s21], {"delimiter": ",", "header": "Freq(Hz),S21(REAL),S21(IMAG)"}
        else:
            columns, options = [s21 / 10, s21, s21, s21 / 10], {"header": "# Hz S RI R 50"}
        rows = np.column_stack([frequencies_hz, np.column_stack(columns).view(float)])
        np.savetxt(Path(folder, name), rows, "%.9e", comments="", **options)


def write_scan(folder, size):
    columns = round((FILES * size) ** 0.5)
    places_mm = [(20 * (index % columns), 20 * (index // columns)) for index in range(FILES * size)]
    write_traces(
        folder,
        {
            f"x_{x}mm_y_{y}mm.{folder[-3:]}": 20e-9 - (0.4 * x + 0.3 * y) / 1e3 / SPEED_OF_LIGHT_M_S
            for x, y in places_mm
        },
    )


def write_shifter(folder, size):
    states = STATES * size
    write_traces(folder, {f"state_{code}.s2p": 1e-9 + code / states / 5.5e9 for code in range(states)})


INPUTS = {
    "usual.toml": lambda name, size: write_bench(name, bench_of_stops(1)),
    "stops.toml": lambda name, size: write_bench(name, bench_of_stops(size)),
    "states.toml": lambda name, size: write_bench(name, bench_of_states(size)),
    "table.json": lambda name, size: fahad_hil.calibrate(bench_of_states(size), name, report=False),
    "recorded": lambda name, size: record(name, bench_of_stops(size)),
    "series": lambda name, size: record(name, bench_of_stops(1), repeat=RUNS * size),
    "out-halted": record_half,
    "arrays.npz": write_arrays,
    "scan-s2p": write_scan,
    "scan-csv": write_scan,
    "shifter": write_shifter,
    "room": record_room,
    "long": lambda name, size: record_large(name, "reference", 2**21 * size // 10, 3),
    "many": lambda name, size: record_large(name, "locked", 2**12, 280 * size),
}


def prepare(row, size):
    """Remove the last outputs, and make the inputs that are not there yet."""
    for path in Path().glob("out*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    if not Path("usual.json").exists():
        fahad_hil.calibrate(bench(), "usual.json", report=False)
    for word in row.command.split():
        if word in INPUTS and not Path(word).exists():
            INPUTS[word](word, size)


def megabytes(usage):
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def cost_of_call(call):
    started = time.process_time()
    eval(f"fahad_hil.{call}")
    return time.process_time() - started, megabytes(resource.getrusage(resource.RUSAGE_SELF))


def cost_of_command(command):
    words = command.split()
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen([COMMAND, *words], stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        if words[0] in ("emulate", "watch"):
            wait_until_served(process.stdout)
            process.terminate()
        process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"fahad-hil {command} failed:\n{errors.read()}")
    return usage.ru_utime + usage.ru_stime, megabytes(usage)


def wait_until_served(output):
    """Until the addresses are printed, and a live page has its result."""
    text = ""
    for line in output:
        text += line
        with suppress(json.JSONDecodeError):
            url, direct = json.loads(text).get("url"), build_opener(ProxyHandler({}))
            while url and not json.load(direct.open(f"{url}state.json"))["result"]:
                time.sleep(0.2)
            return


def in_new_process(function, *arguments):
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(function, arguments)


def costs(row, size):
    """Those of the command and of the call, if there is one."""
    command, call = (text.format(size=size) for text in row[1:])
    in_new_process(prepare, row, size)
    of_command = cost_of_command(command)
    if not call:
        return of_command, None
    in_new_process(prepare, row, size)
    return of_command, in_new_process(cost_of_call, call)


def cells(usual, tenfold=None):
    shown = [f"{cost[0]:.2f} s, {cost[1]:.0f} MB" if cost else "" for cost in (usual, tenfold)]
    return [*shown, f"{tenfold[0] / usual[0]:.1f}" if tenfold else ""]


def main(names):
    rows = ROWS | LARGE_ROWS
    if unknown := set(names) - set(rows):
        sys.exit(f"There is no row {', '.join(unknown)}. Choose from: {', '.join(rows)}.")
    os.environ.update(ONE_CORE)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    multiprocessing.set_forkserver_preload(IMPORTED)
    print(f"| Row | Usual size | Command | Ten times | Ratio | Call | Ten times | Ratio |\n{'|---' * 8}|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or ROWS:
            row, by_size = rows[name], []
            for size in (1, 10) if row.usual_size else (1,):
                folder = Path(scratch, str(size))
                folder.mkdir(exist_ok=True)
                with chdir(folder):
                    by_size.append(costs(row, size))
            of_command, of_call = zip(*by_size, strict=True)
            print(
                "|",
                " | ".join([name, row.usual_size, *cells(*of_command), *cells(*of_call)]),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
