"""Unpacks the wanted arrays of an .npz or .mat file. What its headers already rule out is refused first."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy

from fahad_hil.bench import limits
from fahad_hil.errors import InputError
from fahad_hil.estimation.checks import MAX_SWEEP_POINTS, check_sweep_size

_DATA_KEYS = {"snapshots", "covariance"}
_HDF5_VERSION = 2  # in the header of what MATLAB calls v7.3


def unpack(path: Path, wanted: set[str]) -> tuple[dict[str, Any], list[str]]:
    """The wanted arrays by their names in lower case, and the names of all."""
    return _read_mat(path, wanted) if path.suffix.lower() == ".mat" else _read_npz(path, wanted)


def _check_sweep(sizes: dict[str, int]) -> None:
    """Refuse a sweep that is too large, before it is unpacked."""
    points = sizes.get("frequencies_hz", 0)
    if points > MAX_SWEEP_POINTS:
        raise InputError(
            f"frequencies_hz has {points:,} points; the limit is {MAX_SWEEP_POINTS:,}. Use fewer."
        )
    if points:
        check_sweep_size(sizes.get("snapshots", 0) // points, points, 1)


def _check_unpacked_size(size: int) -> None:
    if size > limits.ARRAY_FILE_BYTES:
        raise InputError(
            f"holds over {limits.ARRAY_FILE_BYTES // 2**30} GiB of arrays. Save fewer samples, or the covariance."
        )


def _read_npz(path: Path, wanted: set[str]) -> tuple[dict[str, Any], list[str]]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [Path(name).stem for name in archive.namelist()]
            members = {Path(member.filename).stem.lower(): member for member in archive.infolist()}
            members = {key: member for key, member in members.items() if key in wanted}

            def read(key: str, reader: Callable[[IO[bytes]], Any] = _npy_array) -> Any:
                with archive.open(members[key]) as file:
                    try:
                        return reader(file)
                    except ValueError as error:
                        raise InputError(
                            f"{key} is not a plain array ({error}). Pickled objects are never loaded: "
                            "save it as an array of numbers."
                        ) from None

            _check_sweep({key: read(key, _npy_size) for key in members})
            _check_unpacked_size(sum(member.file_size for member in members.values()))
            arrays = {key: read(key) for key in members}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and zlib have many ways to say that a file is damaged
        raise InputError(f"cannot be read as .npz ({error}). Save it with numpy.savez.") from None
    return arrays, names


def _npy_size(file: IO[bytes]) -> int:
    """The number of entries, from the header alone."""
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    return math.prod(read_header(file)[0])


def _npy_array(file: IO[bytes]) -> Any:
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_mat(path: Path, wanted: set[str]) -> tuple[dict[str, Any], list[str]]:
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if file.read(128).startswith((b"\x89HDF", b"# Created by Octave")):
                raise InputError(
                    "is plain HDF5 or text, and not in a format of MATLAB's. Save it again with save(name, '-v7')."
                )
            is_hdf5 = scipy.io.matlab.matfile_version(file)[0] == _HDF5_VERSION
            return _read_mat_hdf5(file, wanted) if is_hdf5 else _read_mat_v5(file, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # as above, for scipy and h5py
        raise InputError(f"cannot be read as .mat ({error}). Save it again with save(name, '-v7').") from None


def _struct_to_read(names: list[str], structs: list[str]) -> str | None:
    """The arrays may also be the fields of one struct."""
    return structs[0] if len(structs) == 1 and not _DATA_KEYS & {name.lower() for name in names} else None


def _read_mat_v5(file: IO[bytes], wanted: set[str]) -> tuple[dict[str, Any], list[str]]:
    variables = scipy.io.whosmat(file)
    names = [name for name, _, _ in variables]
    struct = _struct_to_read(names, [entry[0] for entry in variables if entry[1:] == ((1, 1), "struct")])
    listed = [entry for entry in variables if entry[0].lower() in wanted or entry[0] == struct]
    _check_sweep({name.lower(): math.prod(shape) for name, shape, _ in listed})
    _check_unpacked_size(sum(8 * math.prod(shape) for _, shape, kind in listed if kind != "sparse"))
    loaded = scipy.io.loadmat(file, variable_names=[name for name, _, _ in listed])
    if struct:
        fields = loaded.pop(struct)
        loaded |= {field: fields[field][0, 0] for field in fields.dtype.names or ()}
        names += [f"{struct}.{field}" for field in fields.dtype.names or ()]
    return {key.lower(): value for key, value in loaded.items() if key.lower() in wanted}, names


def _read_mat_hdf5(file: IO[bytes], wanted: set[str]) -> tuple[dict[str, Any], list[str]]:
    from fahad_hil.recording import matlab_hdf5 as hdf5  # h5py is slow to import

    with hdf5.opened(file) as root:
        names = hdf5.names_in(root)
        places = [(root, name) for name in names]
        if struct := _struct_to_read(names, [name for name in names if hdf5.is_one_struct(root, name)]):
            fields = hdf5.names_in(root[struct])
            places = [place for place in places if place[1] != struct]
            places += [(root[struct], field) for field in fields]
            names += [f"{struct}.{field}" for field in fields]
        variables = {
            name.lower(): hdf5.member(group, name) for group, name in places if name.lower() in wanted
        }
        sizes = {key: variable.size for key, variable in variables.items()}

        _check_unpacked_size(sum(variable.unpacked_bytes for variable in variables.values()))
        _check_sweep(sizes)
        return {key: variable.value() for key, variable in variables.items()}, names
