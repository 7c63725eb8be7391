"""Contract tests: what every driver must do, as base classes for pytest.

Subclass one as `Test...` with a fixture `backend` that yields `Backend(device, world)`: the device not yet
opened, and the simulated world that it acts on, whose `bench` describes it.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pytest

from fahad_hil import devices
from fahad_hil.bench import Bench
from fahad_hil.bench.file import bench_from_tables
from fahad_hil.bench.turntable import HOMING_MARGIN_DEG
from fahad_hil.errors import DeviceError
from fahad_hil.mock_devices.world import World

_EXAMPLE: dict[str, dict[str, Any]] = {
    "array": {"elements": 8, "spacing_mm": 25.844},
    "stage": {"driver": "mock", "travel_mm": {"x": [0, 600]}},
    "network": {"driver": "mock", "phase_bits": 6},
    "receiver": {"driver": "mock", "sample_rate_hz": 1e6, "samples": 1024, "coherence": "locked"},
    "measurement": {"tones_hz": [120e3]},
}


def example_bench(**sections: dict[str, Any]) -> Bench:
    """A simulated bench at 5.8 GHz, or on a sweep. Each argument adds or replaces keys in the section of its name."""
    merged = {name: _EXAMPLE.get(name, {}) | sections.get(name, {}) for name in _EXAMPLE | sections}
    if "sweep" in merged["measurement"]:
        merged["measurement"].pop("tones_hz")
        return bench_from_tables(merged)
    return bench_from_tables({"frequency_hz": 5.8e9, **merged})


class Backend(NamedTuple):
    """A device that is not yet opened, and the simulated world that it acts on."""

    device: Any
    world: World


class DeviceContract:
    """Tests that every device must pass, whatever its role."""

    protocol: Any = devices.Device

    @pytest.fixture
    def device(self, backend: Backend) -> Iterator[Any]:
        backend.device.open()
        yield backend.device
        backend.device.close()

    def test_has_its_roles_methods(self, backend: Backend) -> None:
        assert isinstance(backend.device, self.protocol)

    def test_names_itself_and_can_be_closed_at_any_time(self, backend: Backend) -> None:
        backend.device.close()
        for _ in range(2):
            identity = backend.device.open()
            backend.device.close()
            backend.device.close()
            assert identity["identity"]
            assert all(isinstance(value, str) for value in identity.values())


class StageContract(DeviceContract):
    """Tests that every stage driver must pass."""

    protocol = devices.Stage

    @staticmethod
    def at(backend: Backend, share: float) -> tuple[float, ...]:
        """The position at this share of the travel."""
        assert backend.world.bench.stage is not None
        travel = backend.world.bench.stage.travel_mm
        return tuple(span[0] + share * (span[1] - span[0]) if span else 0.0 for span in (travel.x, travel.y))

    def test_opening_moves_nothing(self, backend: Backend) -> None:
        before = backend.world.position_mm
        backend.device.open()
        backend.device.close()
        assert backend.world.position_mm == before

    def test_has_arrived_when_a_move_returns(self, backend: Backend, device: Any) -> None:
        device.home()
        for share in (0.3, 0.7123, 0.1):
            target = self.at(backend, share)
            device.move_to(target)
            assert backend.world.position_mm == pytest.approx(target, abs=0.01)
            assert device.position_mm() == pytest.approx(target, abs=0.01)

    def test_stop_at_rest_does_no_harm(self, backend: Backend, device: Any) -> None:
        device.home()
        device.move_to(self.at(backend, 0.2))
        device.stop()
        assert device.position_mm() == pytest.approx(self.at(backend, 0.2), abs=0.01)
        device.move_to(self.at(backend, 0.4))
        assert backend.world.position_mm == pytest.approx(self.at(backend, 0.4), abs=0.01)

    def test_a_move_beyond_the_limits_is_a_fault(self, backend: Backend, device: Any) -> None:
        device.home()
        with pytest.raises(DeviceError):
            device.move_to(self.at(backend, 5))


class TurntableContract(DeviceContract):
    """Tests that every turntable driver must pass. The world must see each angle on the way, if only coarsely."""

    protocol = devices.Turntable

    @staticmethod
    def at(backend: Backend, share: float) -> float:
        """The controller's reading at this share of the range."""
        assert backend.world.bench.turntable is not None
        low, high = backend.world.bench.turntable.readings_deg
        return low + share * (high - low)

    def test_opening_turns_nothing(self, backend: Backend) -> None:
        before = backend.world.angle_deg
        backend.device.open()
        backend.device.close()
        assert backend.world.angle_deg == before

    def test_has_arrived_when_a_turn_returns(self, backend: Backend, device: Any) -> None:
        device.home()
        for share in (0.3, 0.7123, 0.1):
            target = self.at(backend, share)
            device.turn_to(target)
            assert backend.world.angle_deg == pytest.approx(target, abs=0.01)
            assert device.angle_deg() == pytest.approx(target, abs=0.01)

    def test_never_leaves_its_range(self, backend: Backend, device: Any) -> None:
        """In a range of over half a turn, the shortest way from end to end leads outside."""
        device.home()
        backend.world.forget_extremes()
        for share in (0, 1, 0, 0.5):
            device.turn_to(self.at(backend, share))
        ends = self.at(backend, 0), self.at(backend, 1)
        assert backend.world.extremes_deg == pytest.approx(ends, abs=0.01)

    def test_homing_from_anywhere_keeps_to_its_margin(self, backend: Backend, device: Any) -> None:
        backend.world.forget_extremes()
        device.home()
        for share in (0, 1, 0.5):
            device.turn_to(self.at(backend, share))
            device.home()
        ends = self.at(backend, 0), self.at(backend, 1)
        assert backend.world.extremes_deg == pytest.approx(ends, abs=HOMING_MARGIN_DEG)

    def test_stop_at_rest_does_no_harm(self, backend: Backend, device: Any) -> None:
        device.home()
        device.turn_to(self.at(backend, 0.2))
        device.stop()
        assert device.angle_deg() == pytest.approx(self.at(backend, 0.2), abs=0.01)
        device.turn_to(self.at(backend, 0.4))
        assert backend.world.angle_deg == pytest.approx(self.at(backend, 0.4), abs=0.01)

    @pytest.mark.parametrize("share", [-0.05, 1.05])
    def test_a_turn_beyond_the_range_is_a_fault(self, backend: Backend, device: Any, share: float) -> None:
        device.home()
        before = backend.world.angle_deg
        with pytest.raises(DeviceError):
            device.turn_to(self.at(backend, share))
        assert backend.world.angle_deg == before


class NetworkContract(DeviceContract):
    """Tests that every network driver must pass."""

    protocol = devices.Network

    def test_state_is_in_force_when_the_call_returns(self, backend: Backend, device: Any) -> None:
        bench = backend.world.bench
        rng = np.random.default_rng(0)
        elements, count = bench.array.count, len(bench.network.codes)
        alone = [tuple(0 if n == on else devices.OFF for n in range(elements)) for on in range(elements)]
        mixed = [tuple(rng.integers(devices.OFF, count, elements).tolist()) for _ in range(20)]
        for state in [*alone, *mixed, (count - 1,) * elements, (devices.OFF,) * elements]:
            device.set_state(state)
            assert backend.world.state == state


class ReceiverContract(DeviceContract):
    """Tests that every receiver driver must pass."""

    protocol = devices.Receiver

    def test_shape_type_and_scale(self, backend: Backend, device: Any) -> None:
        bench = backend.world.bench
        backend.world.set_state((0,) * bench.array.count)
        samples = device.capture(0)
        assert samples.shape == (bench.receiver.channels, bench.receiver.samples)
        assert samples.dtype == np.complex64
        assert 0 < abs(samples).max() < 1

    def test_no_capture_is_stale(self, backend: Backend, device: Any) -> None:
        _assert_follows_the_switches(backend.world, device.capture)


class SweptReceiverContract(DeviceContract):
    """Tests that every receiver driver with a `sweep` must pass. The bench needs a strong source, and a sweep."""

    protocol = devices.SweptReceiver

    def test_gives_the_transmission_at_each_frequency(self, backend: Backend, device: Any) -> None:
        bench = backend.world.bench
        backend.world.set_state((0,) + (devices.OFF,) * (bench.array.count - 1))
        values, expected = device.sweep(0), backend.world.sweep(0)
        assert values.shape == (1, bench.receiver.samples)
        assert values.dtype == np.complex64
        # Its noise and scale may differ. Its frequencies, their order and the sign of its phase may not.
        assert abs(np.vdot(expected, values)) > 0.9 * np.linalg.norm(expected) * np.linalg.norm(values)

    def test_no_sweep_is_stale(self, backend: Backend, device: Any) -> None:
        _assert_follows_the_switches(backend.world, device.sweep)


def _assert_follows_the_switches(world: World, take: Callable[[int], devices.Samples]) -> None:
    pattern = np.array([1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 0, 1], dtype=bool)
    powers = []
    for step, on in enumerate(pattern):
        world.set_state((0 if on else devices.OFF,) + (devices.OFF,) * (world.bench.array.count - 1))
        powers.append(np.mean(abs(take(step)[0]) ** 2))
    assert np.array(powers)[pattern].min() > 10 * np.array(powers)[~pattern].max()


class SourceContract(DeviceContract):
    """Tests that every source driver must pass."""

    protocol = devices.Source

    def test_transmits_only_when_told(self, backend: Backend, device: Any) -> None:
        assert not backend.world.transmitting
        device.rf_on()
        assert backend.world.transmitting
        for _ in range(2):
            device.rf_off()
            assert not backend.world.transmitting
