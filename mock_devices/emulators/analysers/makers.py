"""The commands that differ between families of network analyser. Each function adds one family's to an emulator.

They follow the makers' manuals and outside clients: scikit-rf, QCoDeS, PyMeasure and Terrabits' rohdeschwarz.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fahad_hil.mock_devices.emulators.analysers.base import Analyser, unquoted
from fahad_hil.mock_devices.emulators.analysers.channel import Channel
from fahad_hil.mock_devices.emulators.protocols.scpi import ScpiError, boolean, one_of, quantity, whole_number

_MOST_CHANNELS = _MOST_TRACES = 16
_seconds = quantity(0, 1e5)
_delay = quantity(-10, 10)


def _triggered_channels(vna: Analyser, chosen: int) -> list[int]:
    return list(vna.channels) if vna.trigger_scope == "ALL" else [chosen]


def _sweep_time_commands(vna: Analyser) -> None:
    vna.keep_per_channel("SENSe@:SWEep:TIME", "least_sweep_s", _seconds)
    vna.handlers["SENSe@:SWEep:TIME?"] = lambda _: f"{vna.channel.sweep_s:+.6E}"


def _delay_commands(vna: Analyser) -> None:
    """Keysight's and Copper Mountain's port extension, delay and fixture. The ports share one extension here."""
    vna.keep_per_channel("CALCulate@:FSIMulator:STATe", "fixture", boolean)
    vna.keep_per_channel("SENSe@:CORRection:EXTension[:STATe]", "port_extension", boolean)
    vna.keep_per_channel("SENSe@:CORRection:EXTension:PORT@[:TIME]", "port_delay_s", _delay)
    vna.keep_per_channel("CALCulate@:CORRection:EDELay:TIME", "electrical_delay_s", _delay)


def _named_trace_commands(vna: Analyser, catalogue: str, quote: str) -> None:
    """The commands of Keysight's PNA and Rohde & Schwarz, which know a trace by its name."""

    def list_traces(_: str) -> str:
        listed = ",".join(f"{name},{parameter}" for name, parameter in vna.channel.traces.items())
        return quote + listed + quote

    def read(argument: str) -> str | bytes:
        one_of("SDATa")(argument)  # complex data, whatever the screen shows
        return vna.trace_reply()

    vna.keep("TRIGger[:SEQuence]:SOURce", "trigger", one_of("IMMediate", "EXTernal", "MANual"))
    vna.keep("FORMat[:DATA]", "data_format", _format_with_length)
    _sweep_time_commands(vna)
    vna.handlers |= {
        catalogue: list_traces,
        "CALCulate@:PARameter:SELect": lambda text: vna.channel.select(_name_and_parameter(text)[0]),
        "CALCulate@:PARameter:SELect?": lambda _: quote + vna.channel.selected + quote,
        "CALCulate@:PARameter:DELete": lambda text: vna.channel.delete(_name_and_parameter(text)[0]),
        "CALCulate@:DATA?": read,
    }


def _format_with_length(argument: str) -> str:
    chosen = one_of("ASCii[,0]", "REAL,32", "REAL,64", "REAL")(argument)
    return "ASC,0" if chosen == "ASC" else chosen


def _name_and_parameter(argument: str) -> tuple[str, str]:
    name, _, parameter = argument.partition(",")
    return name.strip("'\" "), parameter.strip("'\" ")


def _set_all_continuous(vna: Analyser, argument: str) -> None:
    for channel in vna.channels.values():
        channel.continuous = boolean(argument)


def _keysight_pna(vna: Analyser) -> None:
    def define(argument: str) -> None:
        name, parameter = _name_and_parameter(argument)
        if any(name in channel.traces for channel in vna.channels.values()):
            raise ScpiError(-221)
        vna.channels.setdefault(vna.suffixes[0], Channel(traces={})).define(name, parameter)

    def set_mode(argument: str) -> None:
        mode = one_of("HOLD", "SINGle", "CONTinuous")(argument)
        vna.channel.continuous = mode == "CONT"
        if mode == "SING" and vna.trigger == "IMM":
            vna.begin_sweep([vna.suffixes[0]])

    def store(argument: str) -> None:
        """The extension says what is saved. A .sta file has no calibration."""
        vna.store(unquoted(argument), with_calibration=unquoted(argument).endswith((".csa", ".cst")))

    _named_trace_commands(vna, "CALCulate@:PARameter:CATalog:EXTended?", '"')
    vna.keep_per_channel("SOURce@:POWer:COUPle", "ports_coupled", boolean)
    vna.keep_per_channel("SENSe@:SWEep:TYPE", "sweep_type", one_of("LINear", "LOGarithmic", "POWer", "CW"))
    _delay_commands(vna)
    vna.keep_per_channel("SENSe@:SWEep:GENeration", "generation", one_of("STEPped", "ANALog"))
    vna.keep_per_channel("SENSe@:AVERage:MODE", "averaging_mode", one_of("POINt", "SWEep"))
    vna.handlers |= {
        "CALCulate@:PARameter[:DEFine]:EXTended": define,
        "CALCulate@:PARameter:MODify:EXTended": lambda text: vna.channel.define(
            vna.channel.selected, unquoted(text)
        ),
        "MMEMory:STORe[:FILE]": store,
        "MMEMory:LOAD[:FILE]": lambda text: vna.load(unquoted(text)),
        "SENSe@:SWEep:MODE": set_mode,
        "SENSe@:SWEep:MODE?": lambda _: "CONT" if vna.channel.continuous else "HOLD",
        "SYSTem:CHANnels:HOLD": lambda _: _set_all_continuous(vna, "OFF"),
        "SYSTem:ACTive:CHANnel?": lambda _: f"{vna.active_channel:+d}",
        "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda _: "+4",
        "DISPlay:WINDow#:CATalog?": lambda _: '"EMPTY"',  # there is no screen, so no trace is ever shown
        "DISPlay:WINDow#:TRACe@:FEED": lambda _: None,
    }


def _rohde_schwarz(vna: Analyser, *, is_zvx: bool) -> None:
    """`is_zvx` is for the ZVA, ZVB, ZVL and ZVT, on which INIT:CONT acts on all channels."""

    def define(argument: str) -> None:
        vna.channels.setdefault(vna.suffixes[0], Channel(traces={})).define(*_name_and_parameter(argument))

    def initiate(_: str) -> None:
        if vna.channel.continuous or vna.trigger != "IMM":
            raise ScpiError(-213)
        vna.begin_sweep(_triggered_channels(vna, vna.suffixes[0]))

    def reset_offsets(argument: str) -> None:
        if not boolean(argument):
            vna.channel.electrical_delay_s = 0.0

    def switch_network(kind: str, argument: str) -> None:
        networks = vna.channel.port_networks
        (networks.add if boolean(argument) else networks.discard)((kind, vna.suffixes[1]))

    def file_name(argument: str) -> str:
        number, _, name = argument.partition(",")
        one_of("1")(number)
        return unquoted(name.strip())

    def offset_port_power(argument: str) -> None:
        """The port's power is this number ONLY, or this number added to the channel's power (CPADd)."""
        number, _, kind = argument.partition(",")
        channel, port, power_db = vna.channel, vna.suffixes[1], quantity(-300, 300)(number)
        channel.ports_coupled = False
        channel.own_power_dbm.pop(port, None)
        if one_of("ONLY", "CPADd")(kind) == "ONLY":
            channel.own_power_dbm[port] = power_db
        elif power_db:
            channel.own_power_dbm[port] = channel.power_dbm + power_db

    vna.least_span_hz = 1.0
    sweep_types = ("LINear", "LOGarithmic", "POWer", "CW", "POINt")
    _named_trace_commands(vna, "CALCulate@:PARameter:CATalog?", "'")
    vna.keep_per_channel("SENSe@:SWEep:TYPE", "sweep_type", one_of(*sweep_types))
    vna.keep_per_channel("SENSe@:SWEep:COUNt", "sweeps_per_trigger", whole_number(1, 999))
    vna.keep_per_channel("INITiate@:CONTinuous", "continuous", boolean)
    vna.keep_per_channel("SENSe@:CORRection:EDELay@[:TIME]", "electrical_delay_s", _delay)  # a port's offset
    for kind in ("EMBedding", "DEEMbedding"):
        vna.handlers[f"CALCulate@:TRANsform:VNETworks:SENDed:{kind}@[:STATe]"] = partial(switch_network, kind)
    if is_zvx:  # Terrabits' client sends it to no other family
        vna.keep("INITiate#[:IMMediate]:SCOPe", "trigger_scope", one_of("ALL", "SINGle"))
    else:
        vna.preset_scope = "SING"
    vna.handlers |= {
        "INITiate@:CONTinuous" if is_zvx else "INITiate#:CONTinuous:ALL": partial(_set_all_continuous, vna),
        "INITiate@[:IMMediate]": initiate,
        "SENSe@:CORRection:OFFSet@:STATe": reset_offsets,
        "CALCulate@:PARameter:SDEFine": define,
        "SOURce@:POWer@[:LEVel][:IMMediate]:OFFSet": offset_port_power,
        "MMEMory:STORe:STATe": lambda text: vna.store(file_name(text), with_calibration=True),
        "MMEMory:LOAD:STATe": lambda text: vna.load(file_name(text)),
        "INSTrument:NSELect?": lambda _: str(vna.active_channel),
        "DISPlay[:WINDow#]:TRACe#:EFEed": lambda _: None,  # there is no screen
    }


def _numbered_trace_commands(vna: Analyser) -> None:
    """The commands of Keysight's ENA and Copper Mountain, which number their traces and have no CW sweep."""

    def trace_name() -> str:
        name = f"Trc{vna.suffixes[1]}"
        if name not in vna.channel.traces:
            raise ScpiError(-114)
        return name

    def set_trace_count(argument: str) -> None:
        channel, count = vna.channel, whole_number(1, _MOST_TRACES)(argument)
        names = [f"Trc{number}" for number in range(1, count + 1)]
        channel.traces = {name: channel.traces.get(name, "S11") for name in names}
        if channel.selected not in names:
            channel.selected = names[0]

    def activate(_: str) -> None:
        if vna.suffixes[0] not in vna.channels:
            raise ScpiError(-114)
        vna.active_channel = vna.suffixes[0]

    def trigger(_: str) -> None:
        in_scope = _triggered_channels(vna, vna.active_channel)
        waiting = [each for each in in_scope if vna.channels[each].armed or vna.channels[each].continuous]
        if vna.trigger != "BUS" or not waiting:
            raise ScpiError(-211)
        for number in waiting:
            vna.channels[number].armed = False
        vna.begin_sweep(waiting)

    def store(argument: str) -> None:
        vna.store(unquoted(argument), with_calibration=vna.save_type in ("CST", "CDST"))

    vna.preset_trigger, vna.preset_format = "INT", "ASC"
    vna.keep("MMEMory:STORe:STYPe", "save_type", one_of("STATe", "CSTate", "DSTate", "CDSTate"))
    vna.keep_per_channel("SOURce@:POWer:PORT:COUPle", "ports_coupled", boolean)
    _delay_commands(vna)
    vna.keep("TRIGger[:SEQuence]:SOURce", "trigger", one_of("INTernal", "EXTernal", "MANual", "BUS"))
    vna.keep("FORMat:DATA", "data_format", one_of("ASCii", "REAL", "REAL32"))
    vna.keep_per_channel("SENSe@:SWEep:TYPE", "sweep_type", one_of("LINear", "LOGarithmic", "POWer"))
    vna.keep_per_channel("INITiate@:CONTinuous", "continuous", boolean)
    vna.handlers |= {
        "MMEMory:STORe[:STATe]": store,
        "MMEMory:LOAD[:STATe]": lambda text: vna.load(unquoted(text)),
        "CALCulate@:PARameter:COUNt": set_trace_count,
        "CALCulate@:PARameter@:DEFine": lambda text: vna.channel.define(trace_name(), text),
        "CALCulate@:PARameter@:SELect": lambda _: vna.channel.select(trace_name()),
        "CALCulate@[:SELected]:DATA:SDATa?": lambda _: vna.trace_reply(),
        "SENSe@:FREQuency:DATA?": lambda _: vna.numbers_reply(vna.channel.frequencies_hz),
        "INITiate@[:IMMediate]": lambda _: setattr(vna.channel, "armed", True),
        "TRIGger[:SEQuence]:SINGle": trigger,
        "DISPlay:WINDow@:ACTivate": activate,
        "SERVice:CHANnel:COUNt?": lambda _: str(_MOST_CHANNELS),
        "SERVice:CHANnel:ACTive?": lambda _: str(vna.active_channel),
        "SERVice:CHANnel@:TRACe:ACTive?": lambda _: vna.channel.selected.removeprefix("Trc"),
    }


def _show_one_channel(vna: Analyser, layout: str, argument: str) -> None:
    """Only a channel with a window sweeps. Of all the layouts, only the one with a single window is emulated."""
    one_of(layout)(argument)
    vna.channels, vna.active_channel = {1: vna.channels[1]}, 1


def _keysight_ena(vna: Analyser) -> None:
    _numbered_trace_commands(vna)
    _sweep_time_commands(vna)
    vna.handlers["DISPlay:SPLit"] = partial(_show_one_channel, vna, "D1")


def _copper_mountain(vna: Analyser) -> None:
    """No outside client asks these for a sweep time, so the emulator has no such query."""
    _numbered_trace_commands(vna)
    vna.least_span_hz = 1.0
    vna.keep("TRIGger[:SEQuence]:SCOPe", "trigger_scope", one_of("ALL", "ACTive"))
    vna.keep_per_channel("SENSe@:SWEep:POINt:TIME", "point_delay_s", _seconds)
    vna.handlers["DISPlay:SPLit"] = partial(_show_one_channel, vna, "1")


class Model(NamedTuple):
    """An emulated model: its reply to *IDN?, and the function that adds its commands."""

    identity: str
    add_commands: Callable[[Analyser], None]


#: The model that is emulated for each value of `receiver.dialect`.
MODELS = {
    "keysight-pna": Model("Keysight Technologies,N5227B,emulated,A.15", _keysight_pna),
    "keysight-ena": Model("Agilent Technologies,E5062A,emulated,A.03", _keysight_ena),
    "rs-znb": Model("Rohde-Schwarz,ZNB40-2Port,emulated,3.45", partial(_rohde_schwarz, is_zvx=False)),
    "rs-zva": Model("Rohde&Schwarz,ZVA40-2Port,emulated,4.11", partial(_rohde_schwarz, is_zvx=True)),
    "copper-mountain": Model("CMT, C1420, emulated, 24.1", _copper_mountain),
}
