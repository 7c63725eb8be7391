"""Observations as .npz and .mat files."""

import dataclasses
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from fahad_hil.bench.file import naming
from fahad_hil.errors import InputError
from fahad_hil.estimation import Caveat, Observations, virtual_covariance
from fahad_hil.estimation.observations import TRANSPOSE, Bursts
from fahad_hil.recording.gaps import without_gaps
from fahad_hil.recording.outputs import write_output
from fahad_hil.recording.unpacking import unpack

SUFFIXES = (".npz", ".mat")

_SHARED_KEYS = (
    "positions_m",
    "frequency_hz",
    "frequencies_hz",
    "snapshots",
    "covariance",
    "powers",
    "combiner",
    "snapshot_count",
)
_OWN = "fahad_hil_"  # keeps our further keys apart from whatever else a user's file holds
_OWN_KEYS = (
    "noise_power",
    "tones_hz",
    "time_series",
    "expected_sources",
    "calibrated",
    "element_index",
    "element_phase_std_deg",
    "coupling_db",
    "coupling_is_corrected",
    "calibrated_towards",
    "survey_covariance",
    "scale_error",
    "attitudes_deg",
    "centre_error_m",
    "lag_shifts_m",
    "track_errors_m",
    "pattern_directions",
    "patterns",
    "pattern_error_deg",
    "phase_errors_deg",
    "element_response",
    "element_delay_std_s",
    "common_delay_std_s",
    "capture_power",
    "sample_snr",
    "viewpoint_m",
    "origin_mm",
    "adaptive",
    "stopped_by",
    "mount_deg",
    "field_of_view_deg",
)
_UNCALIBRATED_KEYS = (
    "element_index",
    "calibrated",
)  # side by side, they are no user's own and need no prefix
_BURST_KEYS = {f"{_OWN}burst_{field.name}": field.name for field in dataclasses.fields(Bursts)}
_CAVEAT_KEYS = {False: _OWN + "warnings", True: _OWN + "serious_warnings"}
_CODES = "_codes"  # ends the key that holds the codes of those messages
_WANTED = {
    *_SHARED_KEYS,
    *_UNCALIBRATED_KEYS,
    *(_OWN + key for key in _OWN_KEYS),
    *_BURST_KEYS,
    *(key + ending for key in _CAVEAT_KEYS.values() for ending in ("", _CODES)),
}
_MOST_DENSE_ENTRIES = 50_000_000
_MOST_NAMES_SHOWN = 20
_CLEARLY_BETTER = 0.1  # snapshots are transposed if transposing them leaves only this share of the misfit
_SQUARE_SWEEP = f"snapshots is square, and is read as one sweep a row. Is each column one? {TRANSPOSE}"


def read_arrays(path: Path, *, with_elements: bool = False) -> Observations:
    """`with_elements` also takes an `element_index` that stands alone, since a calibration needs it."""
    with naming(path):
        arrays, names = unpack(path, _WANTED)
        points = np.size(arrays.get("frequencies_hz", []))
        for key in ("positions_m",) if points else ("positions_m", "frequency_hz"):
            if key not in arrays:
                raise InputError(
                    f"has no {key}. It needs positions_m, frequency_hz (frequencies_hz for a sweep), and snapshots, "
                    f"covariance or powers, and holds {', '.join(names[:_MOST_NAMES_SHOWN]) or 'nothing'}."
                )
        if not points and np.size(arrays["frequency_hz"]) > 1:
            raise InputError(
                f"frequency_hz has {np.size(arrays['frequency_hz']):,} values. Give one, the carrier in Hz, "
                "or name them frequencies_hz if they are a sweep."
            )
        fields = {key: arrays[key] for key in _SHARED_KEYS if key in arrays and 0 not in arrays[key].shape}
        if "snapshots" in fields or "covariance" in fields:
            fields.pop("powers", None)  # beside those it is the user's own, such as the sources' powers
        if all(key in arrays for key in _UNCALIBRATED_KEYS):
            fields |= {key: arrays[key] for key in _UNCALIBRATED_KEYS}
        elif with_elements and "element_index" in arrays:
            fields["element_index"] = arrays["element_index"]
        fields |= {key: arrays[_OWN + key] for key in _OWN_KEYS if _OWN + key in arrays}
        for key, kind in (
            ("expected_sources", int),
            ("calibrated", bool),
            ("adaptive", bool),
            ("coupling_is_corrected", bool),
            ("time_series", bool),
        ):
            if key in fields:
                fields[key] = kind(fields[key].item())
        fields.setdefault("adaptive", "viewpoint_m" in fields)  # in early exports, only such a run had one
        fields.setdefault("time_series", _OWN + "calibrated" not in arrays)  # and every run had this
        if points <= 1 and "snapshots" in fields and fields["snapshots"].shape[:1] == (1,):
            fields["snapshots"] = fields["snapshots"].T  # MATLAB files keep a single snapshot as a row
        if _BURST_KEYS.keys() <= arrays.keys():
            fields["bursts"] = Bursts(**{name: arrays[key] for key, name in _BURST_KEYS.items()})
        caveats = _caveats_in(arrays)
        is_export = any(key.startswith(_OWN) for key in arrays)
        if points > 1 and np.shape(fields.get("snapshots", ())) == (points, points) and not is_export:
            caveats.append(Caveat(_SQUARE_SWEEP, code="square-array"))
        caveats += _about_square_positions(arrays["positions_m"])
        observations = without_gaps({"positions_m": arrays["positions_m"], **fields, "caveats": caveats})
        _refuse_transposed_snapshots(observations)
        return observations


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: must end in .npz or .mat.")


def write_arrays(observations: Observations, path: Path, reconstruction: str = "least-squares") -> None:
    check_suffix(path)
    as_mat = path.suffix.lower() == ".mat"
    arrays: dict[str, Any] = {key: getattr(observations, key) for key in _SHARED_KEYS}
    arrays |= {_OWN + key: getattr(observations, key) for key in _OWN_KEYS}
    if observations.bursts is not None:
        arrays |= {key: getattr(observations.bursts, name) for key, name in _BURST_KEYS.items()}
    for serious, key in _CAVEAT_KEYS.items():
        if caveats := [caveat for caveat in observations.caveats if caveat.serious == serious]:
            arrays[key] = [caveat.message for caveat in caveats]
            arrays[key + _CODES] = [caveat.code for caveat in caveats]
    if not observations.is_sweep:  # a covariance over frequencies would mix their wavelengths
        del arrays[_OWN + "element_delay_std_s"], arrays[_OWN + "common_delay_std_s"]
        # A covariance that is all the data stays as it is: beside a square combiner it is read as the captures'.
        is_small = len(observations.positions_m) ** 2 <= _MOST_DENSE_ENTRIES
        if is_small and observations.bursts is None and observations.snapshots is not None:
            arrays["covariance"] = virtual_covariance(observations, reconstruction)
        if observations.snapshot_count is None and observations.snapshots is not None:
            arrays["snapshot_count"] = observations.snapshots.shape[1]
    combiner = arrays["combiner"]
    if sparse.issparse(combiner):
        if np.prod(combiner.shape) <= _MOST_DENSE_ENTRIES:
            arrays["combiner"] = combiner.toarray()
        elif not as_mat:
            raise InputError(
                f"{path}: the combiner is too large for a dense array. Export to .mat, which keeps it sparse."
            )
    arrays = {key: value for key, value in arrays.items() if value is not None}
    file = BytesIO()
    if as_mat:
        scipy.io.savemat(file, arrays, do_compression=True, oned_as="column")
    else:
        np.savez_compressed(file, **arrays)
    write_output(path, file.getvalue())


def _caveats_in(arrays: dict[str, Any]) -> list[Caveat]:
    """The findings that an export carries. Early ones have no codes, and MATLAB pads text with spaces."""
    caveats = []
    for serious, key in _CAVEAT_KEYS.items():
        messages, codes = (
            [str(text).strip() for text in np.ravel(arrays.get(name, []))] for name in (key, key + _CODES)
        )
        if len(codes) != len(messages):
            codes = [Caveat.code] * len(messages)
        caveats += [Caveat(message, serious, code) for message, code in zip(messages, codes, strict=True)]
    return caveats


def _about_square_positions(positions: Any) -> list[Caveat]:
    if positions.shape not in ((2, 2), (3, 3)) or not positions[:, -1].any():
        return []
    if positions.shape == (3, 3) and not positions[-1].any():
        raise InputError(
            "positions_m is square, and its last row is zero while its last column is not, so it looks transposed. "
            "Give one antenna a row; to be unambiguous, leave z out."
        )
    message = (
        "positions_m is square, so it is read as one antenna a row. If each column is one, transpose it."
    )
    return [Caveat(message, code="square-array")]


def _refuse_transposed_snapshots(observations: Observations) -> None:
    """Refuse square snapshots that match the covariance only when transposed.

    A square array's shape cannot show which way round it is, but a covariance beside it can.
    """
    snapshots, covariance = observations.snapshots, observations.covariance
    if snapshots is None or covariance is None or snapshots.shape != covariance.shape:
        return
    if observations.combiner is not None:
        return

    def likeness(rows: Any) -> float:
        formed = rows @ rows.conj().T
        norms = np.linalg.norm(formed) * np.linalg.norm(covariance)
        return float(abs(np.vdot(formed, covariance)) / (norms + 1e-300))

    misfit_transposed = 1 - max(likeness(snapshots.T), likeness(snapshots.conj().T))
    if misfit_transposed < _CLEARLY_BETTER * (1 - likeness(snapshots)) - 1e-9:
        raise InputError(
            f"snapshots is square, and matches covariance only when transposed. Give one capture a row. {TRANSPOSE}"
        )
