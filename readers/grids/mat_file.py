"""MATPOWER cases in MATLAB's binary format."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from voltswarm.grid.errors import InputError
from voltswarm.grid.model import Grid
from voltswarm.readers.grids.matlab.values import Matrix, opaque
from voltswarm.readers.grids.matpower import grid_of_case
from voltswarm.readers.tables.text import MAX_UNPACKED_BYTES, MEGABYTE, read_bytes

_HEADER_BYTES, _COMPRESSED = 128, 15
_CHUNK = 16_384


def read_mat_file(path: Path) -> Grid:
    content = read_bytes(path)
    if content.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise InputError(f"{path} is in a format that cannot be read; save it again with the option -v7")
    try:
        _check_unpacked_size(content, path)
        with warnings.catch_warnings(action="ignore"):  # about variables other than the case
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail in any way inside SciPy
        raise InputError(f"{path} is not a readable .mat file: {error}") from None
    return grid_of_case(path, {name: _matrix(value) for name, value in _case(variables, path).items()}, {})


def _case(variables: dict[str, Any], path: Path) -> dict[str, Any]:
    """The fields of the file's one case, or else its variables, as in version 1 of the format."""
    cases = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ())
    }
    if not cases:
        return variables
    case = cases.get("mpc", next(iter(cases.values())))
    if case.size != 1 or (len(cases) > 1 and "mpc" not in cases):
        raise InputError(f"{path} holds several cases ({', '.join(cases)}); save the one you mean as mpc")
    return {field: case.flat[0][field] for field in case.dtype.names or ()}


def _matrix(value: Any) -> Matrix:
    if not isinstance(value, np.ndarray):
        return opaque()
    if not value.size:
        return np.zeros((0, 0))
    real = value.dtype.kind in "biuf" or (value.dtype.kind == "c" and not value.imag.any())
    return value.real.astype(float) if real and value.ndim == 2 else opaque()


def _check_unpacked_size(content: bytes, path: Path) -> None:
    """Inflate each compressed variable without keeping it."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, unpacked = _HEADER_BYTES, 0
    while order and position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        packed, inflater = content[position + 8 : position + 8 + size], zlib.decompressobj()
        for start in range(0, len(packed) if kind == _COMPRESSED else 0, _CHUNK):
            unpacked += len(inflater.decompress(packed[start : start + _CHUNK]))
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB"
                )
        position += 8 + size
