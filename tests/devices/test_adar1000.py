from contextlib import ExitStack

import numpy as np
import pytest

from fahad_hil.devices import OFF
from fahad_hil.errors import DeviceError, InputError, TransientError
from fahad_hil.mock_devices import contract
from fahad_hil.mock_devices.emulators.networks.adar1000 import Adar1000Emulator
from fahad_hil.mock_devices.emulators.protocols.iio_device import DEVICE, INPUT, Attribute
from support.libiio import needs_libiio
from support.radios import PHASER, TONE_HZ, driver_for, driver_on, level_db, radio_world, strongest_hz

ADAR = {"frequency_hz": 10e9, "network": {"driver": "adar1000", "phase_bits": 7, "timeout_s": 0.25}}
SCATTERED = {
    "array": {"elements": 6},
    "network": {
        "chips": ["csb1_chip1", "csb1_chip2"],
        "element_map": [[6, 0, 1, 3], [0, 2, 5, 4]],
        "phase_bits": 4,
    },
}


@pytest.fixture
def board():
    """Starts an emulator, and returns it with a driver not yet opened. `keys` reach the driver alone."""
    with ExitStack() as stack:

        def start(*layers, **keys):
            emulator = stack.enter_context(Adar1000Emulator(radio_world(ADAR, *layers)))
            driver = driver_on("network", emulator, **keys)
            stack.callback(driver.close)
            return emulator, driver

        yield start


def phases_deg(chip):
    return [chip.number(INPUT, f"voltage{channel}", "phase") for channel in range(4)]


@needs_libiio
class TestContract(contract.NetworkContract):
    @pytest.fixture(
        params=[{}, PHASER, SCATTERED, {"array": {"elements": 13}}], ids=["8", "phaser", "mapped", "13"]
    )
    def backend(self, request, board):
        emulator, driver = board(request.param)
        return contract.Backend(driver, emulator.world)


@needs_libiio
class TestOnTheWire:
    @pytest.mark.parametrize("bits", [7, 6, 1])
    def test_every_state_lands_exactly(self, board, bits):
        emulator, driver = board({"array": {"elements": 1}, "network": {"phase_bits": bits}})
        for index in range(2**bits):
            driver.set_state((index,))
            assert emulator.chips[0].paths()[0] == (index * 128 // 2**bits, 1)

    def test_the_phasers_elements_reach_the_documented_inputs(self, board):
        emulator, driver = board(PHASER)
        driver.set_state(tuple(range(1, 9)))
        elements = {chip.label: [phase / 2.8125 for phase in phases_deg(chip)] for chip in emulator.chips}
        assert elements == {"BEAM0": [7, 8, 5, 6], "BEAM1": [3, 4, 1, 2]}

    def test_the_board_is_left_as_it_was_found_but_receiving(self, board):
        emulator, driver = board(PHASER)
        chip, devices = emulator.chips[1], [*emulator.chips, *emulator.board.devices]
        for name, value in {"phase": "90", "hardwaregain": "64", "powerdown": "0"}.items():
            chip.write(Attribute(INPUT, "voltage2", name), value)
        for name in ("rx_en", "rx_lna_enable", "rx_vm_enable", "rx_vga_enable"):
            chip.write(Attribute(DEVICE, "", name), "1")
        chip.write(Attribute(DEVICE, "", "beam_mem_enable"), "0")
        chip.write(Attribute(DEVICE, "", "rx_load_spi"), "1")

        def settings():
            kept = [
                {key: float(text) for key, text in device.values.items() if is_setting(key)}
                for device in devices
            ]
            return kept, chip.paths()

        def is_setting(key):
            return key.name not in ("rx_load_spi", "label", "ramp_mode", "ramp_mode_available")

        found = settings()
        chip.write(Attribute(DEVICE, "", "tx_en"), "1")
        driver.set_state((5,) * 8)
        driver.close()
        assert settings() == found

    def test_off_elements_and_unused_inputs_are_powered_down(self, board):
        emulator, driver = board(SCATTERED)
        for chip in emulator.chips:
            chip.values |= {key: "0" for key in chip.values if key.name == "powerdown"}
        driver.set_state((OFF, 0, 0, 0, 0, 0))
        assert [[path is not None for path in chip.paths()] for chip in emulator.chips] == [
            [True, False, False, True],
            [False, True, True, True],
        ]

    def test_gain_code_lowers_the_signal(self, board):
        levels_db = []
        for code in (127, 64):
            emulator, driver = board(gain_code=code)
            driver.set_state((0,) * 8)
            levels_db.append(level_db(emulator.world.capture(0)[0]))
        assert 10 < levels_db[0] - levels_db[1] < 20

    def test_external_amplifiers_keep_their_bias(self, board):
        emulator, driver = board()
        biases = {key: "99" for key in emulator.chips[0].values if "_bias_o" in key.name}
        emulator.chips[0].values |= biases
        driver.open()
        assert biases.items() <= emulator.chips[0].values.items()
        assert emulator.chips[0].number(DEVICE, "", "tx_en") == 0

    def test_the_phasers_lo_is_set_above_the_signal(self, board):
        emulator, driver = board(PHASER, {"receiver": {"if_hz": 2.1e9}})
        driver.set_state((0,) * 8)
        assert emulator.board.lo_hz == 10.3e9 + 2.1e9
        assert strongest_hz(emulator.world.capture(0)[0]) == pytest.approx(-TONE_HZ, abs=1.5e3)

    @pytest.mark.parametrize("kind", Adar1000Emulator.fault_kinds)
    def test_a_half_set_state_is_completed_after_a_passing_fault(self, board, kind):
        emulator, driver = board()
        driver.set_state((5,) * 8)
        emulator.faults.inject(kind)
        state = (1, OFF, 3, 5, 5, 6, OFF, 8)
        with pytest.raises(TransientError):
            driver.set_state(state)
        assert emulator.world.state != state
        for wanted in (state, *map(tuple, np.random.default_rng(1).integers(OFF, 128, (3, 8)).tolist())):
            driver.set_state(wanted)
            assert emulator.world.state == wanted

    def test_a_missing_chip_or_board_is_named(self, board):
        with pytest.raises(DeviceError, match=r"network\.chips.*BEAM7.*BEAM0, BEAM1"):
            board(chips=["BEAM0", "BEAM7"])[1].open()
        with pytest.raises(DeviceError, match="no Phaser here"):
            board(PHASER, {"network": {"board": "generic"}}, board="cn0566")[1].open()

    def test_the_emulated_phaser_lists_the_names_that_a_real_one_does(self, board):
        import iio

        context = iio.Context(board(PHASER)[0].section()["address"])
        assert [(device.name, device.label) for device in context.devices] == [
            ("one-bit-adc-dac", "gpios"),
            ("ad7291", "housekeeping_adc"),
            ("adf4159", "pll0"),
            ("adar1000_1", "BEAM1"),
            ("adar1000_0", "BEAM0"),
            (None, None),
        ]

    @pytest.mark.parametrize(
        ("names", "labels", "keys"),
        [
            (["adar1000_csb_1_1", "adar1000_csb_1_2"], ["csb1_chip1", "csb1_chip2"], "labels"),
            (["left", "right"], ["BEAM0", "BEAM1"], None),
            (["left", "right"], [None, None], "names"),
            (["adar1000_0", "adar1000_1"], [None, None], None),
        ],
    )
    def test_chips_are_found_whatever_the_device_tree_calls_them(self, board, names, labels, keys):
        emulator, driver = board(chips={"labels": labels, "names": names, None: None}[keys])
        for chip, name, label in zip(emulator.chips, names, labels, strict=True):
            chip.name, chip.label = name, label
        emulator.list_devices()
        driver.set_state(tuple(range(8)))
        assert emulator.world.state == tuple(range(8))

    def test_an_older_iiod_gives_each_label_as_an_attribute(self, board):
        emulator, driver = board()
        for chip, name in zip(emulator.chips, ["left", "right"], strict=True):
            chip.add(DEVICE, {"label": chip.label})
            chip.name, chip.label = name, None
        emulator.list_devices()
        driver.set_state(tuple(range(8)))
        assert emulator.world.state == tuple(range(8))

    def test_one_chip_cannot_be_listed_by_both_its_label_and_its_name(self, board):
        with pytest.raises(DeviceError, match=r"network\.chips.*same chip"):
            board(chips=["BEAM0", "adar1000_0"])[1].open()

    def test_the_phasers_synthesiser_and_pins_are_found_under_other_names(self, board):
        emulator, driver = board(PHASER)
        for number, device in enumerate(emulator.board.devices):
            device.name, device.label = f"node{number}", None
        emulator.list_devices()
        driver.open()
        assert emulator.board.lo_hz == 10.3e9 + 2.2e9

    @pytest.mark.parametrize("idle_bus", [0, 255])
    def test_a_chip_with_no_power_is_named(self, board, idle_bus):
        emulator, driver = board(PHASER)
        emulator.chips[1].idle_bus = idle_bus
        with pytest.raises(DeviceError, match=r"BEAM1 does not answer.*power"):
            driver.open()

    def test_a_frequency_outside_its_band_is_warned_of(self, board):
        assert "8 to 16 GHz" in board({"frequency_hz": 5.8e9})[1].open()["warning"]


@pytest.mark.parametrize(
    ("layers", "key"),
    [
        ([{"network": {"phase_bits": 8}}], "network.phase_bits"),
        ([{"network": {"chips": ["BEAM0"]}}], "network.chips"),
        ([{"network": {"chips": ["BEAM0", "beam0"]}}], "network.chips"),
        ([{"network": {"element_map": [[1, 2, 3, 4], [5, 6, 7, 7]]}}], "network.element_map"),
        ([{"network": {"element_map": [[0, 1, 2, 3], [4, 5, 6, 7]]}}], "network.element_map"),
        ([PHASER, {"array": {"elements": 4}}], "network.element_map"),
        ([PHASER, {"receiver": {"inverted_spectrum": False}}], "receiver.inverted_spectrum"),
        ([PHASER, {"receiver": {"sum_channels": False}}], "receiver.sum_channels"),
        ([PHASER, {"frequency_hz": 10.6e9}], "receiver.if_hz"),
    ],
)
def test_a_bench_that_it_cannot_serve_is_refused_unopened(layers, key):
    with pytest.raises(InputError, match=key):
        driver_for("network", radio_world(ADAR, *layers).bench, address="ip:127.0.0.1:1")
