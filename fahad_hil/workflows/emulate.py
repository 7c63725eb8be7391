"""Serves a bench's scene as instruments, and writes the bench file that reaches them."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from fahad_hil.assembly import assemble, twin_gains
from fahad_hil.bench import Bench, load_bench
from fahad_hil.bench.drivers import MOCK
from fahad_hil.bench.file import bench_from_tables, bench_tables, naming
from fahad_hil.calibration.on_bench import bench_gains, without_table
from fahad_hil.errors import InputError
from fahad_hil.mock_devices.emulators.catalogue import adapted, emulators_over, section_at
from fahad_hil.mock_devices.emulators.serving import Emulator
from fahad_hil.mock_devices.world import World
from fahad_hil.recording.outputs import check_output, write_output
from fahad_hil.workflows.inputs import files_of_bench, files_read

_HEADER = "# Written by fahad-hil emulate. Its addresses hold only while that command runs.\n"


@dataclass(frozen=True)
class Emulation:
    """Running emulators. It can be passed wherever a bench file's path can."""

    bench_file: Path
    world: World
    emulators: dict[str, Emulator]  # by their place in the file
    notes: list[str]  # how the bench was adapted

    def __fspath__(self) -> str:
        return os.fspath(self.bench_file)

    @property
    def truth_deg(self) -> list[tuple[float, float]]:
        """θ and φ of each source in the scene, with θ never negative."""
        directions = []
        for source in self.world.scene.sources or ():
            mirror_deg = 180 if source.theta_deg >= 0 else 0  # a negative θ adds 180° to φ
            directions.append((abs(source.theta_deg), 180 - (mirror_deg - source.phi_deg) % 360))
        return directions


@contextmanager
def emulate(
    bench: PathLike[str] | str,
    out: PathLike[str] | str,
    *,
    stage: str | None = None,
    turntable: str | None = None,
    network: str | None = None,
    receiver: str | None = None,
    realtime: bool = False,
    faults: Iterable[str] = (),
    seed: int | None = None,
) -> Iterator[Emulation]:
    """Serve until the block ends. `out` is written once everything listens. A fault is `ROLE:KIND[:AFTER]`."""
    out = Path(out)
    stated = load_bench(bench, seed=seed)
    check_output(out, [*files_of_bench(bench, stated), *files_read(stated.calibration.table)])
    _refuse_users_bench_file(out)
    flags = {"stage": stage, "turntable": turntable, "network": network, "receiver": receiver}
    chosen = {role: name for role, name in flags.items() if name is not None}
    with naming(bench):
        served, notes = adapted(stated, chosen)
        has_table = served.calibration.table is not None and Path(served.calibration.table).exists()
        if has_table and not _table_still_suits(stated, served):
            has_table = False
            served = without_table(served)
            notes.append("calibration.table: left out, because it does not suit the adapted bench.")
        world = World(served, twin_gains(served) if has_table and stated.network.driver != MOCK else None)
    if served.measurement.motion == "fly" and not realtime:
        realtime = True
        notes.append("measurement.motion: a flight is timed, so the instruments run in real time.")
    emulators = emulators_over(world, realtime, chosen)
    for fault in faults:
        _inject(fault, emulators)
    with ExitStack() as running:
        for emulator in dict.fromkeys(emulators.values()):
            running.enter_context(emulator)
        tables = _file_tables(served, emulators, out.parent, realtime)
        with naming(bench):
            for calibrating in (False, True):  # meet the drivers' objections now, not in the other terminal
                rig = assemble(bench_from_tables(tables), calibrating=calibrating)
        for (
            whereabouts
        ) in rig.whereabouts.values():  # each is new, even on a port that an earlier emulator had
            whereabouts.forget()
            running.callback(whereabouts.forget)
        write_output(out, (_HEADER + tomli_w.dumps(tables)).encode())
        yield Emulation(out, world, emulators, notes)


def _refuse_users_bench_file(out: Path) -> None:
    """A backup would save it, but the next `run` of that name would then measure nothing real."""
    if not out.is_file():
        return
    with out.open("rb") as file:
        start = file.read(2**16).replace(b"\0", b"").lower()
    if re.search(rb"frequency_hz|start_hz", start) and _HEADER.strip().lower().encode() not in start:
        raise InputError(
            f"{out}: is a bench file of your own, and is left as it is. Name another with --out."
        )


def _table_still_suits(stated: Bench, served: Bench) -> bool:
    bench_gains(stated)  # a table that never suited is the user's to hear of
    try:
        bench_gains(served)
    except InputError:
        return False
    return True


def _inject(fault: str, emulators: dict[str, Emulator]) -> None:
    match = re.fullmatch(r"([^:]+):([^:]+)(?::([0-9]{1,9}))?", fault.strip().lower())
    if not match:
        raise InputError(f"--fault {fault}: write ROLE:KIND or ROLE:KIND:AFTER, such as stage:limit:5.")
    if match[1] not in emulators:
        raise InputError(f"--fault {fault}: this bench has no {match[1]}. It has: {', '.join(emulators)}.")
    with naming(f"--fault {fault}"):
        emulators[match[1]].faults_of(match[1]).inject(match[2], after=int(match[3] or 0))


def _file_tables(
    bench: Bench, emulators: dict[str, Emulator], folder: Path, realtime: bool
) -> dict[str, Any]:
    """The bench file that reaches the emulators, for a file in `folder`."""
    tables = {**bench_tables(bench), "emulated": True}
    del tables["scene"]
    for place, emulator in emulators.items():
        section_at(tables, place).update(emulator.section_of(place))
        if not realtime and place in ("stage", "turntable", "network"):
            tables[place]["settle_s"] = 0
    if bench.calibration.table is not None:
        with suppress(ValueError):  # on another Windows drive it stays absolute
            relative = os.path.relpath(Path(bench.calibration.table).resolve(), folder.resolve())
            tables["calibration"]["table"] = Path(relative).as_posix()
    return tables
