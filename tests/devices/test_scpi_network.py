import re
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from fahad_hil.devices import OFF, Network
from fahad_hil.errors import InputError, TransientError
from fahad_hil.mock_devices.contract import NetworkContract
from fahad_hil.mock_devices.emulators.networks.scpi import NetworkEmulator
from support.benches import make_bench
from support.instruments import IMPATIENT, StandIn, joined
from support.play_page import blocks
from support.radios import driver_for

VOLTS = {"phase_bits": None, "phase_codes": [-1, 0.00001, 2.5, 7.125]}
DONE = {"send": "*OPC?", "expect": "1"}


def network_for(address="COM1", protocol="t-combiner", **keys):
    network = {"driver": "scpi", "address": address, **keys}
    return driver_for(
        "network", make_bench(array={"elements": 3}, network=network, measurement={"protocol": protocol})
    )


@contextmanager
def wired_to(reply, protocol="t-combiner", reply_end=b"\n", **keys):
    """Three elements on a stand-in. Yields a function that sets a state and returns the lines that it took."""
    with (
        StandIn(
            lambda line: "Maker,Model" if line in ("*IDN?", "MN?") else reply(line), False, reply_end
        ) as device,
        closing(network_for(device.visa_address, protocol, **keys)) as network,
    ):
        network.open()

        def lines_for(*state):
            device.heard.clear()
            network.set_state(state)
            return device.heard

        yield lines_for


class TestContract(NetworkContract):
    @pytest.fixture(params=["serial", "socket", "visa", "volts"])
    def backend(self, request):
        network = VOLTS if request.param == "volts" else {}
        with joined("network", NetworkEmulator, serial=request.param == "serial", network=network) as backend:
            if request.param == "visa":
                keys = {"driver": "scpi", "address": backend.emulator.visa_address}
                backend = backend._replace(device=driver_for("network", backend.world.bench, **keys))
            yield backend


def test_the_default_protocol_is_one_exchange():
    with wired_to(lambda line: line.removeprefix("STATE ")) as lines_for:
        assert lines_for(0, OFF, 63) == ["STATE 0,-1,63"]


@pytest.mark.parametrize("fault", ["stuck", "reset", "late", "garbled"])
def test_a_state_that_is_not_confirmed_is_a_passing_fault(fault):
    with joined("network", NetworkEmulator, IMPATIENT, serial=True) as (network, world, emulator):
        network.open()
        emulator.faults.inject(fault)
        with pytest.raises(TransientError):
            network.set_state((1,) * 8)
        network.set_state((2,) * 8)
        assert world.state == (2,) * 8


def test_a_switch_matrix_needs_no_code():
    closed = set()

    def matrix(line):
        channels = re.findall(r"\d{4}", line)
        if "?" in line:
            return ",".join(str(int(channel in closed)) for channel in channels)
        return (closed.update if "CLOS" in line else closed.difference_update)(channels)

    commands = [
        {"send": "ROUT:OPEN (@{off_channels})"},
        {"send": "ROUT:CLOS (@{on_channels})"},
        {"send": "ROUT:CLOS? (@{channels})", "expect": "{switches}"},
    ]
    with wired_to(
        matrix, "switched", phase_bits=0, channels=[1101, 1102, 1204], commands=commands
    ) as lines_for:
        assert lines_for(OFF, 0, OFF) == [
            "ROUT:OPEN (@1101,1204)",
            "ROUT:CLOS (@1102)",
            "ROUT:CLOS? (@1101,1102,1204)",
        ]
        assert closed == {"1102"}
        assert len(lines_for(OFF, OFF, OFF)) == 2  # no empty list is sent
        assert closed == set()


def test_a_dac_needs_no_code_and_never_gets_the_default_off_code():
    volts = {}

    def dac(line):
        if found := re.fullmatch(r"SOUR(\d):VOLT (.*)", line):
            volts[found[1]] = round(float(found[2]) / 0.004) * 0.004
        return f"{volts[line[4]]:+.6E}" if line.endswith("?") else None

    commands = [
        {"send": "SOUR{channel}:VOLT {code:.3f}", "each": "element"},
        {"send": "OUTP{channel} {switch}", "each": "element"},
        {"send": "SOUR{channel}:VOLT?", "expect": "{code}", "each": "element", "tolerance": 0.003},
    ]
    codes = {"phase_bits": None, "phase_codes": [0.5, 2.501, 7]}
    with wired_to(dac, **codes, commands=commands) as lines_for:
        assert lines_for(1, OFF, 2) == [
            *("SOUR1:VOLT 2.501", "SOUR2:VOLT 0.500", "SOUR3:VOLT 7.000"),
            *("OUTP1 1", "OUTP2 0", "OUTP3 1", "SOUR1:VOLT?", "SOUR2:VOLT?", "SOUR3:VOLT?"),
        ]
    commands[2]["tolerance"] = 0.0005
    with (
        wired_to(dac, **codes, commands=commands) as lines_for,
        pytest.raises(TransientError, match=r"2\.501"),
    ):
        lines_for(1, 1, 1)


def test_a_switch_box_that_answers_every_command_needs_no_code():
    keys = {"identify": "MN?", "line_end": "\r\n", "phase_bits": 0}
    commands = [{"send": "SETP={mask}", "expect": "1"}, {"send": "SWPORT?", "expect": "{mask}"}]
    with wired_to(
        {"SETP=4": "1", "SWPORT?": "4"}.get, "switched", b"\n\r", commands=commands, **keys
    ) as lines_for:
        assert lines_for(OFF, OFF, 0) == ["SETP=4", "SWPORT?"]


def test_other_firmware_needs_no_code_and_is_set_up_again_after_a_fault():
    answers = iter(["hello", "ok", "ok", "rebooted", "hello", "OK"])
    keys = {
        "identify": "",
        "separator": " ",
        "off_code": 255,
        "setup_commands": [{"send": "INIT", "expect": "*"}],
        "commands": [{"send": "{{{codes:02X}}}", "expect": "OK"}],
    }
    with wired_to(lambda _: next(answers), **keys) as lines_for:
        assert lines_for(10, OFF, 0) == ["INIT", "{0A FF 00}"]
        assert lines_for(1, 1, 1) == ["{01 01 01}"]
        with pytest.raises(TransientError, match="rebooted"):
            lines_for(2, 2, 2)
        assert lines_for(2, 2, 2) == ["INIT", "{02 02 02}"]


@pytest.mark.parametrize(
    "send",
    [
        "{codes.__class__}",
        "{codes[0]}",
        "{codes!r}",
        "{codes:{mask}}",
        "{codes:999999999d}",
        "{codes:c}",
        "{1+1}",
        "{}",
        "{codes",
        "{code}",
        "{codes}\n*RST",
    ],
)
def test_templates_hold_only_known_fields_and_number_formats(send):
    with pytest.raises(InputError, match=r"network\.commands\[1\]"):
        network_for(commands=[{"send": send}, DONE])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"commands": [{"send": "S {cdes}"}]}, "Did you mean codes"),
        ({"commands": [{"send": "S {codes}", "expet": "1"}]}, "Did you mean expect"),
        ({"commands": [{"send": "S {mask}"}, DONE]}, "no phase would be set"),
        ({"commands": [{"send": "S {codes}"}]}, "before the state is set"),
        ({"commands": [{"send": "S {codes}"}, DONE], "protocol": "pairwise"}, "switches elements off"),
        ({"commands": [{"send": "S {codes:d}"}, DONE], **VOLTS}, "does not suit"),
        (
            {"commands": [{"send": "S {codes:.0f}"}, DONE], **VOLTS, "phase_codes": [0.1, 0.2]},
            "two codes the same",
        ),
        (VOLTS, "off_code: -1 is one of"),
        ({"channels": [1, 2]}, "3 different channels"),
        ({"channels": [1, 2, 2]}, "3 different channels"),
    ],
)
def test_commands_that_would_measure_wrongly_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        network_for(**keys)


def test_the_manuals_examples_are_accepted():
    page = Path(__file__).resolve().parents[2] / "docs" / "drivers.md"
    examples = [tomllib.loads(code)["network"] for language, code in blocks(page) if language == "toml"]
    assert len(examples) == 3
    for keys in examples:
        assert isinstance(
            driver_for(
                "network",
                make_bench(network={"phase_bits": None} | keys, measurement={"protocol": "switched"}),
            ),
            Network,
        )
