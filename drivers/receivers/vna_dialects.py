"""The SCPI commands that differ between families of network analyser. All act on channel 1."""

import re
from dataclasses import dataclass
from typing import Literal

from fahad_hil.errors import DeviceError

DialectName = Literal["keysight-pna", "keysight-ena", "rs-znb", "rs-zva", "copper-mountain"]

#: The name of our trace, or the title of our window. A VNA that has it on opening was left by a killed command.
MARK = "fahad_hil"

_NO_TRACE_PROCESSING = (
    "CALC1:SMO:STAT OFF",  # smoothing
    "CALC1:FILT:TIME:STAT OFF",  # the time gate
    "CALC1:TRAN:TIME:STAT OFF",  # the transform to the time domain
    "CALC1:MATH:FUNC NORM",  # arithmetic with a memory trace
)
# Port extensions, the electrical delay and the fixture simulator.
_NO_DELAYS = ("SENS1:CORR:EXT:STAT OFF", "CALC1:CORR:EDEL:TIME 0", "CALC1:FSIM:STAT OFF")
_NO_ROHDE_SCHWARZ_DELAYS = (
    "SENS1:CORR:OFFS:STAT OFF",  # resets every port's offset
    # The virtual networks that are added to a port, or taken off it.
    *(
        f"CALC1:TRAN:VNET:SEND:{kind}{port} OFF"
        for kind in ("EMB", "DEEM")
        for port in ("{port}", "{receiving_port}")
    ),
)
# In an analog sweep the receiver has moved on by the time that a long path arrives.
_STEPPED = "SENS1:SWE:GEN STEP"


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One family's commands. `{parameter}` stands for our S-parameter, and `{port}` for the port that it drives.

    models: a pattern for the reply to *IDN? (identify).
    state_file: the path of a saved state with its calibration, where `{name}` stands for the file's own name.
    store, recall: save and recall the state in `{file}`.
    save_type: the setting that says what a saved state holds, where the file's extension does not.
    mark: puts `MARK` into the state. It is the first change.
    optional_setup: sent next. A refusal is no fault: the model lacks the setting, or it is in force already.
    setup: stops every channel's sweeps, selects our trace (PAR:SEL), and asks for traces as text (FORM ASC).
    list_traces: lists each trace's name and parameter. None where `setup` has left only one trace.
    cw_sweep_type: the sweep type that stays on one frequency (CW, continuous wave). Some models refuse it.
    unprocessed_sweep: sent for a sweep over a band. A model that refuses one lacks that feature.
        `{receiving_port}` stands for the other port of our S-parameter.
    bandwidth: sets the IF bandwidth.
    reports_sweep_time: whether it answers SENS1:SWE:TIME?. An unknown query gets no reply at all.
    trigger: starts one sweep.
    read: reads the selected trace as complex numbers (SDAT), whatever the screen shows.
    """

    models: str
    state_file: str
    store: str = 'MMEM:STOR "{file}"'
    recall: str = 'MMEM:LOAD "{file}"'
    save_type: str | None = None
    mark: str
    optional_setup: tuple[str, ...] = ()
    setup: tuple[str, ...]
    list_traces: str | None = None
    cw_sweep_type: str = "CW"
    unprocessed_sweep: tuple[str, ...] = (*_NO_TRACE_PROCESSING, *_NO_DELAYS, _STEPPED)
    bandwidth: str = "SENS1:BWID"
    reports_sweep_time: bool = True
    trigger: tuple[str, ...]
    read: str


def _rohde_schwarz(models: str, extension: str, hold_all_channels: str) -> Dialect:
    return Dialect(
        models=models,
        state_file=f"{{name}}.{extension}",
        store="MMEM:STOR:STAT 1,'{file}'",
        recall="MMEM:LOAD:STAT 1,'{file}'",
        mark=f"CALC1:PAR:SDEF '{MARK}','{{parameter}}'",  # define a trace, or define it anew
        optional_setup=(
            "INIT:SCOP SING",  # INIT1 starts channel 1 alone, as it always does on a model that refuses this
            "SOUR1:POW{port}:OFFS 0,CPAD",  # the port sends the channel's power, and none of its own
        ),
        setup=(
            hold_all_channels,
            f"CALC1:PAR:SEL '{MARK}'",
            "SENS1:SWE:COUN 1",  # one sweep for each INIT1
            "TRIG:SOUR IMM",  # wait for no external trigger
            "FORM ASC",
        ),
        list_traces="CALC1:PAR:CAT?",
        cw_sweep_type="POIN",  # "CW Mode" on the screen
        unprocessed_sweep=(*_NO_TRACE_PROCESSING, *_NO_ROHDE_SCHWARZ_DELAYS),
        bandwidth="SENS1:BAND",
        trigger=("INIT1:IMM",),
        read="CALC1:DATA? SDAT",
    )


# Copper Mountain's analysers follow Keysight's ENA in these commands.
_NUMBERED_TRACE_SETUP = (
    "TRIG:SOUR BUS",  # no channel sweeps until it is told to
    "INIT1:CONT OFF",  # no continuous sweeping
    "DISP:WIND1:ACT",  # make channel 1 the active one
    "CALC1:PAR:COUN 1",  # keep one trace
    "CALC1:PAR1:DEF {parameter}",
    "CALC1:PAR1:SEL",
    "FORM:DATA ASC",
)
_TITLE_AS_MARK = f'DISP:WIND1:TITL:DATA "{MARK}"'
_COUPLE_PORTS = "SOUR1:POW:PORT:COUP ON"  # no port has a power of its own
_ARM_AND_TRIGGER = ("INIT1", "TRIG:SING")

#: The first whose pattern matches is chosen.
DIALECTS: dict[DialectName, Dialect] = {
    "keysight-pna": Dialect(
        models=r"(Keysight|Agilent)[^,]*, *(N52|E836|E508|[MP]9[38]|P50)",
        state_file="{name}.csa",
        mark=f"CALC1:PAR:EXT '{MARK}',{{parameter}}",  # refused if an earlier run defined it
        optional_setup=("SOUR1:POW:COUP ON",),  # no port has a power of its own
        setup=(
            "SYST:CHAN:HOLD",  # hold every channel
            f"CALC1:PAR:SEL '{MARK}'",
            "CALC1:PAR:MOD:EXT '{parameter}'",
            "TRIG:SOUR IMM",  # wait for no external trigger
            "FORM ASC,0",
        ),
        list_traces="CALC1:PAR:CAT:EXT?",
        trigger=("SENS1:SWE:MODE SING",),
        read="CALC1:DATA? SDATA",
    ),
    "keysight-ena": Dialect(
        models=r"(Keysight|Agilent)[^,]*, *E50[67]",
        state_file=r"D:\{name}.sta",
        save_type="MMEM:STOR:STYP",
        mark=_TITLE_AS_MARK,
        optional_setup=(_COUPLE_PORTS,),
        setup=("DISP:SPL D1", *_NUMBERED_TRACE_SETUP),  # show only channel 1: a hidden channel does not sweep
        trigger=_ARM_AND_TRIGGER,
        read="CALC1:SEL:DATA:SDAT?",
    ),
    "rs-zva": _rohde_schwarz(r"Rohde[^,]*, *ZV[ABLT]", "zvx", "INIT:CONT OFF"),
    "rs-znb": _rohde_schwarz(r"Rohde", "znx", "INIT:CONT:ALL OFF"),
    "copper-mountain": Dialect(
        models=r"CMT|Copper Mountain|Planar",
        state_file="{name}.sta",
        save_type="MMEM:STOR:STYP",
        mark=_TITLE_AS_MARK,
        optional_setup=(
            _COUPLE_PORTS,
            "TRIG:SCOP ACT",  # a trigger starts the active channel alone
            "SENS1:SWE:POIN:TIME 0",  # no delay at each point, so that the sweep time can be worked out
        ),
        setup=_NUMBERED_TRACE_SETUP,
        reports_sweep_time=False,
        trigger=_ARM_AND_TRIGGER,
        read="CALC1:SEL:DATA:SDAT?",
    ),
}


def dialect_of(identity: str) -> DialectName:
    """The dialect for a reply to *IDN?."""
    for name, dialect in DIALECTS.items():
        if re.match(dialect.models, identity, re.IGNORECASE):
            return name
    raise DeviceError(
        f"'{identity}' is no model that is known here. Set receiver.dialect: {', '.join(DIALECTS)}."
    )
