"""What every back end must do, as base classes.

Subclass one as `Test...` with a fixture `backend` that yields `Backend(device, world)`: the device not yet
opened, and the simulated world that it acts on, whose `bench` describes it.
"""

from typing import NamedTuple

import numpy as np
import pytest

from fahad_hil import devices
from fahad_hil.errors import DeviceError


class Backend(NamedTuple):
    device: object
    world: object


class DeviceContract:
    protocol = devices.Device

    @pytest.fixture
    def device(self, backend):
        backend.device.open()
        yield backend.device
        backend.device.close()

    def test_has_its_roles_methods(self, backend):
        assert isinstance(backend.device, self.protocol)

    def test_names_itself_and_can_be_closed_at_any_time(self, backend):
        backend.device.close()
        for _ in range(2):
            identity = backend.device.open()
            backend.device.close()
            backend.device.close()
            assert identity["identity"]
            assert all(isinstance(value, str) for value in identity.values())


class StageContract(DeviceContract):
    protocol = devices.Stage

    @staticmethod
    def at(backend, share):
        travel = backend.world.bench.stage.travel_mm
        return tuple(span[0] + share * (span[1] - span[0]) if span else 0.0 for span in (travel.x, travel.y))

    def test_opening_moves_nothing(self, backend):
        before = backend.world.position_mm
        backend.device.open()
        backend.device.close()
        assert backend.world.position_mm == before

    def test_has_arrived_when_a_move_returns(self, backend, device):
        device.home()
        for share in (0.3, 0.7123, 0.1):
            target = self.at(backend, share)
            device.move_to(target)
            assert backend.world.position_mm == pytest.approx(target, abs=0.01)
            assert device.position_mm() == pytest.approx(target, abs=0.01)

    def test_stop_at_rest_does_no_harm(self, backend, device):
        device.home()
        device.move_to(self.at(backend, 0.2))
        device.stop()
        assert device.position_mm() == pytest.approx(self.at(backend, 0.2), abs=0.01)
        device.move_to(self.at(backend, 0.4))
        assert backend.world.position_mm == pytest.approx(self.at(backend, 0.4), abs=0.01)

    def test_a_move_beyond_the_limits_is_a_fault(self, backend, device):
        device.home()
        with pytest.raises(DeviceError):
            device.move_to(self.at(backend, 5))


class NetworkContract(DeviceContract):
    protocol = devices.Network

    def test_state_is_in_force_when_the_call_returns(self, backend, device):
        bench = backend.world.bench
        rng = np.random.default_rng(0)
        elements, count = bench.array.count, len(bench.network.codes)
        alone = [tuple(0 if n == on else devices.OFF for n in range(elements)) for on in range(elements)]
        mixed = [tuple(rng.integers(devices.OFF, count, elements).tolist()) for _ in range(20)]
        for state in [*alone, *mixed, (count - 1,) * elements, (devices.OFF,) * elements]:
            device.set_state(state)
            assert backend.world.state == state


class ReceiverContract(DeviceContract):
    protocol = devices.Receiver

    def test_shape_type_and_scale(self, backend, device):
        bench = backend.world.bench
        backend.world.set_state((0,) * bench.array.count)
        samples = device.capture(0)
        assert samples.shape == (bench.receiver.channels, bench.receiver.samples)
        assert samples.dtype == np.complex64
        assert 0 < abs(samples).max() < 1

    def test_no_capture_is_stale(self, backend, device):
        elements = backend.world.bench.array.count
        pattern = np.array([1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 0, 1], dtype=bool)
        powers = []
        for step, on in enumerate(pattern):
            backend.world.set_state((0 if on else devices.OFF,) + (devices.OFF,) * (elements - 1))
            powers.append(np.mean(abs(device.capture(step)[0]) ** 2))
        assert np.array(powers)[pattern].min() > 10 * np.array(powers)[~pattern].max()


class SourceContract(DeviceContract):
    protocol = devices.Source

    def test_transmits_only_when_told(self, backend, device):
        assert not backend.world.transmitting
        device.rf_on()
        assert backend.world.transmitting
        for _ in range(2):
            device.rf_off()
            assert not backend.world.transmitting
