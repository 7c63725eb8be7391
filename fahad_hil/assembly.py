"""Builds the devices that a bench file names: the one place where drivers and mocks meet."""

from typing import Any

from fahad_hil.bench import Bench
from fahad_hil.bench.drivers import MOCK, driver_class, driver_settings
from fahad_hil.bench.drives import MOVING_ROLES
from fahad_hil.bench.gains import NetworkGains
from fahad_hil.bench.hardware import DeviceSection
from fahad_hil.bench.scene import GAIN_ERRORS, RESPONSE_ERRORS, Scene
from fahad_hil.calibration.coupling import s_matrices
from fahad_hil.calibration.on_bench import bench_gains, bench_table
from fahad_hil.calibration.suitability import refuse_if_simulated
from fahad_hil.devices import Network
from fahad_hil.errors import InputError
from fahad_hil.mock_devices import devices as mocks
from fahad_hil.mock_devices.world import WallClock, World
from fahad_hil.plans import Plan
from fahad_hil.plans.trajectories import changed
from fahad_hil.sequencer.rig import Rig, has_one_controller, identity_of
from fahad_hil.sequencer.whereabouts import Whereabouts

_MOCKS = {
    "stage": mocks.MockStage,
    "turntable": mocks.MockTurntable,
    "network": mocks.MockNetwork,
    "receiver": mocks.MockReceiver,
    "source": mocks.MockSource,
}
_FOLLOWERS = {
    "stage": mocks.FollowedStage,
    "turntable": mocks.FollowedTurntable,
    "network": mocks.FollowedNetwork,
}


def assemble(bench: Bench, *, mock: bool = False, calibrating: bool = False, plan: Plan | None = None) -> Rig:
    """Check every driver's settings and build the devices. Nothing is opened.

    `plan` is given if it is not the measurement's. A controller compares it with its own limits on opening.
    """
    places = {role: role for role in _MOCKS if role in bench.devices}
    if bench.calibration.source:
        places["idle_source"] = "source" if calibrating else "calibration.source"
        if calibrating:
            places["source"] = "calibration.source"
    sections = {role: bench.devices[place] for role, place in places.items() if place in bench.devices}
    drivers = {role: MOCK if mock else section.driver for role, section in sections.items() if role in _MOCKS}
    served = _on_the_calibration_tone(bench) if calibrating else bench
    if plan and bench.stage:
        served = changed(served, {"positions_mm": plan.stops_mm[:, bench.stage.columns].tolist()})
    if plan and bench.turntable:
        served = changed(served, {"angles_deg": plan.angles_deg.tolist()})
    _check_receiver(bench)
    s_matrices(bench)  # every recording keeps a copy, so a bad file is refused for any
    simulated = simulated_roles(bench, mock=mock)
    if "receiver" not in simulated and (
        table := bench_table(bench)
    ):  # `emulate` may name one that is to come
        refuse_if_simulated(table, simulated)

    devices: dict[str, Any] = {}
    addresses: list[str] = []
    for role, section in sections.items():
        if section.driver == MOCK:
            continue
        # A dry run needs no address, but should meet every objection that the real driver would raise.
        settings = driver_settings(places[role], section, complete=role in drivers and not mock)
        if settings is None:
            continue
        devices[role] = driver_class(places[role], section)(settings, served)
        addresses += _addresses(settings)
    if has_one_controller(bench) and devices.keys() >= set(MOVING_ROLES):
        _share_link(bench, devices["stage"], devices["turntable"])
    if mock:
        devices, addresses = {}, []
    others: dict[str, Any] = {"drivers": drivers, "addresses": tuple(addresses)}
    if not bench.has_network:
        others["network"] = None
    others["whereabouts"] = {
        role: Whereabouts(drivers[role], identity_of(sections[role].address or ""), bench.emulated, role)
        for role in MOVING_ROLES
        if role in devices
    }
    if MOCK not in drivers.values():
        return Rig(**devices, **others)

    world = World(bench, twin_gains(bench, calibrating=calibrating))
    world.calibrating = calibrating
    if "source" in devices:
        world.transmitting = True
    all_simulated = not devices
    if not all_simulated and bench.measurement.motion == "fly":
        world.clock = WallClock()
    if drivers["receiver"] == MOCK:
        for role, follower in _FOLLOWERS.items():
            if role in devices:
                devices[role] = follower(devices[role], world)
    devices |= {role: _MOCKS[role](world) for role in drivers if role not in devices}
    if all_simulated:
        devices["clock"] = world.clock
    return Rig(**devices, **others)


def network_driver(bench: Bench, *, complete: bool = True) -> Network | None:
    """The network's own driver, built but not opened. None for a mock, or for settings that are not `complete`."""
    section = bench.network
    settings = None if section.driver == MOCK else driver_settings("network", section, complete=complete)
    return None if settings is None else driver_class("network", section)(settings, bench)


def simulated_roles(bench: Bench, *, mock: bool) -> set[str]:
    """The places in the bench file that mocks or emulators fill."""
    return {
        place for place, section in bench.devices.items() if mock or bench.emulated or section.driver == MOCK
    }


def _share_link(bench: Bench, stage: Any, turntable: Any) -> None:
    drivers = [bench.devices[role].driver for role in MOVING_ROLES]
    if drivers[0] != drivers[1]:
        raise InputError(
            f"turntable.address: is that of the stage, whose driver is {drivers[0]} and not {drivers[1]}. "
            "One controller has one driver, so correct the address or the driver."
        )
    if hasattr(turntable, "share_link"):
        turntable.share_link(stage)


def _check_receiver(bench: Bench) -> None:
    """Refuse a receiver that cannot take the bench's kind of capture."""
    name = bench.receiver.driver
    if name == MOCK:
        return
    driver = driver_class("receiver", bench.receiver)
    sweeps = hasattr(driver, "sweep")
    if bench.measurement.sweep and not sweeps:
        raise InputError(
            f'measurement.sweep: the {name} receiver cannot sweep. Use receiver.driver = "vna", '
            "or measure at one frequency_hz."
        )
    if not bench.measurement.sweep and sweeps and not hasattr(driver, "capture"):
        raise InputError(f"receiver.driver = {name}: it can only sweep. Add measurement.sweep.")


def _on_the_calibration_tone(bench: Bench) -> Bench:
    if bench.calibration_tone_hz is None:
        return bench
    measurement = bench.measurement.model_copy(update={"tones_hz": [bench.calibration_tone_hz]})
    return bench.model_copy(update={"measurement": measurement})


def _addresses(settings: DeviceSection) -> list[str]:
    keys = settings.model_dump()
    return [value for key, value in keys.items() if key.endswith("address") and isinstance(value, str)]


def twin_gains(bench: Bench, *, calibrating: bool = False) -> NetworkGains | None:
    """The gains for a real network's simulated twin: its table's, unless the scene describes other parts.

    A `lab` has parts of its own, which a simulated calibration measures.
    A table of real hardware does not describe those, so a run with such a table gets the table's gains.
    """
    scene = bench.scene or Scene()
    if bench.network.driver == MOCK or bench.calibration.table is None:
        return None
    of_other_parts = GAIN_ERRORS + RESPONSE_ERRORS if bench.measurement.sweep else GAIN_ERRORS
    if scene.realism == "typical" or scene.model_fields_set.intersection(of_other_parts):
        return None
    if scene.realism == "lab":
        table = bench_table(bench)
        if calibrating or table is None or table.simulated:
            return None
    return bench_gains(bench)
