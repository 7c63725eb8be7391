"""The part of SoapySDR's C interface that a receiver needs, through ctypes.

SoapySDR's own Python binding is a system package, which does not reach a virtual environment.
"""

import ctypes
import ctypes.util
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from fahad_hil.devices import Samples
from fahad_hil.errors import DeviceError, TransientError

END_BURST, HAS_TIME = 2, 4

_RX = 1
_ABI = "0.8"  # setupStream had other arguments in 0.7
_WARNINGS_AND_WORSE = 4
_OVERFLOW = -4
_STREAM_ERRORS = {
    -1: "no samples came in time",
    -3: "a packet was corrupt",
    _OVERFLOW: "the computer lost samples",
}
_CHANNEL = (c_int, c_size_t)  # the direction, and the channel's number
#: For each SoapySDRDevice_ function: its result, and its arguments after the device. c_void_p results are ours to free.
_METHODS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getHardwareKey": (c_void_p,),
    "getNumChannels": (c_size_t, c_int),
    "getHardwareTime": (c_longlong, c_char_p),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (c_void_p, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "getGainMode": (c_bool, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setupStream": (c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "getStreamMTU": (c_size_t, c_void_p),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
}
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_free": (None, c_void_p),
    "SoapySDR_errToStr": (c_char_p, c_int),
    "SoapySDR_loadModule": (c_void_p, c_char_p),
    "SoapySDR_loadModules": (None,),
    "SoapySDR_setLogLevel": (None, c_int),
    "SoapySDRDevice_lastError": (c_char_p,),
    "SoapySDRDevice_makeStrArgs": (c_void_p, c_char_p),
} | {f"SoapySDRDevice_{name}": (result, c_void_p, *rest) for name, (result, *rest) in _METHODS.items()}


class NoModuleError(DeviceError):
    """SoapySDR has no module of the name that the address gives."""


class LostSamplesError(TransientError):
    """The module reports an overflow. The next read gives the samples that came after it."""


class _Arguments(ctypes.Structure):
    """SoapySDRKwargs."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class Packet(NamedTuple):
    """What one read gave. `time_ns` is that of its first sample, if the module says."""

    samples: int
    time_ns: int | None


@cache
def _library() -> Any:
    name = ctypes.util.find_library("SoapySDR")
    if name is None:
        raise DeviceError(
            "the SoapySDR library is not installed. On Debian or Ubuntu: apt-get install "
            f"--no-install-recommends libsoapysdr{_ABI}"
        )
    try:
        library = ctypes.CDLL(name)
    except OSError as error:
        raise DeviceError(f"the SoapySDR library cannot be loaded ({error}). Install it again.") from error
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = library.SoapySDR_getABIVersion().decode()
    if abi.partition("-")[0] != _ABI:
        raise DeviceError(f"the SoapySDR library is version {abi}, and this driver needs {_ABI}.")
    for function, (result, *arguments) in _FUNCTIONS.items():
        getattr(library, function).restype, getattr(library, function).argtypes = result, arguments
    library.SoapySDR_setLogLevel(_WARNINGS_AND_WORSE)
    return library


def _text(pointer: int | None) -> str:
    text = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
    _library().SoapySDR_free(pointer)
    return text


def _last_error() -> str:
    """What the last call threw, on one line. The next call clears it."""
    return " ".join(_library().SoapySDRDevice_lastError().decode(errors="replace").split())


class Radio:
    """An open SoapySDR device, with at most one stream that receives. Whatever its module throws is transient.

    `arguments` must name a driver, or every module would search, some of them on the network. With `module_file`,
    that module is loaded in place of the installed ones.
    """

    def __init__(self, arguments: str, module_file: Path | None = None) -> None:
        self._library = library = _library()
        self._stream: int | None = None
        if module_file:
            _text(library.SoapySDR_loadModule(bytes(module_file)))  # a failure shows as a missing module
        else:
            library.SoapySDR_loadModules()
        self._device: int | None = library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            cause = _last_error()
            if cause.endswith("no match"):
                raise NoModuleError(cause)
            raise TransientError(
                f"cannot open {arguments} ({cause}). Check the cable and power, and that no other program uses it."
            )

    def close(self) -> None:
        """Errors are passed over: a radio that was unplugged must still be let go."""
        device, self._device = self._device, None
        if device:
            if self._stream:
                self._library.SoapySDRDevice_closeStream(device, self._stream)
            self._library.SoapySDRDevice_unmake(device)

    @property
    def model(self) -> str:
        return _text(self._call("getHardwareKey"))

    @property
    def channel_count(self) -> int:
        return int(self._call("getNumChannels", _RX))

    def time_ns(self) -> int:
        return int(self._call("getHardwareTime", b""))

    def antenna(self, channel: int) -> str:
        return _text(self._call("getAntenna", _RX, channel))

    def on_channel(self, method: str, channel: int, *arguments: object) -> Any:
        """Call a getter or a setter, such as `setGain`. A setter that a module lacks does nothing, and succeeds."""
        return self._call(method, _RX, channel, *arguments)

    def set_up_stream(self, channels: int, **arguments: str) -> None:
        """Set up a stream of the first channels, in place of any earlier one."""
        stream, self._stream = self._stream, None
        if stream:
            self._call("closeStream", stream)
        numbers = (c_size_t * channels)(*range(channels))
        texts = c_char_p * len(arguments)
        keys, values = (texts(*map(str.encode, part)) for part in (arguments, arguments.values()))
        packed = ctypes.byref(_Arguments(len(arguments), keys, values))
        self._stream = self._call("setupStream", _RX, b"CF32", numbers, channels, packed)

    @property
    def packet_samples(self) -> int:
        return int(self._call("getStreamMTU", self._stream))

    def activate(self, samples: int, flags: int = END_BURST, time_ns: int = 0) -> None:
        self._checked(self._call("activateStream", self._stream, flags, time_ns, samples))

    def deactivate(self) -> None:
        self._checked(self._call("deactivateStream", self._stream, 0, 0))

    def read(self, into: Samples, timeout_s: float) -> Packet:
        """Fill the start of each row of `into`."""
        rows = (c_void_p * len(into))(*(row.ctypes.data for row in into))
        flags, time_ns = c_int(), c_longlong()
        timeout_us = min(round(timeout_s * 1e6), 2**31 - 1)
        count = self._checked(
            self._call("readStream", self._stream, rows, into.shape[1], flags, time_ns, timeout_us)
        )
        return Packet(count, time_ns.value if flags.value & HAS_TIME else None)

    def _call(self, method: str, *arguments: object) -> Any:
        if not self._device:  # a null pointer would crash the process
            raise DeviceError("the radio is closed.")
        result = getattr(self._library, f"SoapySDRDevice_{method}")(self._device, *arguments)
        if cause := _last_error():
            raise TransientError(f"{method} failed ({cause}). Check the radio's cable, power and settings.")
        return result

    def _checked(self, result: int) -> int:
        if result < 0:
            cause = _STREAM_ERRORS.get(result) or self._library.SoapySDR_errToStr(result).decode()
            kind = LostSamplesError if result == _OVERFLOW else TransientError
            raise kind(f"the stream failed: {cause}. Check the cable, or lower sample_rate_hz.")
        return result
