"""MATLAB's files. Each vector is a column, named by its path: `y`, `run.speed`, `data.2`."""

import pickle
import struct
import subprocess
import sys
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rstloop.errors import InputError
from rstloop.files.columns import MAX_COLUMNS, Columns, matches
from rstloop.units import significant

Variable: TypeAlias = tuple[str, NDArray[np.float64]]

_HEADER = 128  # bytes
_COMPRESSED = 15  # an element's type
_DEEPEST = 8
_PERIODS = "ts t_s dt period sampletime sample_time sampling_time tinterval xinc"
_RATES = "fs samplerate sample_rate sampling_rate"
_OF_A_TIMESERIES = "Those of a timeseries are its .Time and .Data."
_AS_VECTORS = "In MATLAB or Octave, save plain vectors: save('log.mat', 't', 'u', 'y', '-v7')."


def read_matlab(data: bytes, wanted: Sequence[str], max_bytes: int) -> Columns:
    """The vectors of one length: that of the `wanted` ones, or else the one with most numbers."""
    found, has_objects = _load(data, max_bytes)
    scalars = [(name, values) for name, values in found if len(values) == 1]
    vectors = [(name, values) for name, values in found if len(values) > 1]
    objects = "It has objects, such as a timeseries or a table, which only MATLAB can read."
    if not vectors:
        raise InputError(
            f"has no vectors of numbers. {objects * has_objects}".strip(),
            f"{_AS_VECTORS} {_OF_A_TIMESERIES * has_objects}".strip(),
        )
    length = _length(vectors, wanted)
    used = [(name, values) for name, values in vectors if len(values) == length]
    others = ", ".join([name for name, values in vectors if len(values) != length][:8])
    notes = [f"Left out vectors of other lengths than {length}: {others}."] * bool(others)
    used += [(name, np.repeat(value, length)) for name, value in scalars if name in wanted]
    names = tuple(name for name, _ in used)
    with np.errstate(invalid="ignore"):
        values = np.column_stack([values for _, values in used])
    return Columns(
        names,
        ("",) * len(names),
        np.where(np.isinf(values), np.nan, values),
        np.arange(1, length + 1),
        inferred=(*notes, *[objects] * has_objects),
        period=_period(scalars),
    )


def _load(data: bytes, max_bytes: int) -> tuple[list[Variable], bool]:
    """All vectors and scalars, and whether there are objects besides."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("is in MATLAB's format 7.3 (HDF5), which cannot be read.", _AS_VECTORS)
    try:
        if data.startswith(b"MATLAB") and _unpacks_beyond(data, max_bytes):
            raise InputError(
                f"unpacks to more than the limit of {max_bytes >> 20} MiB.", _AS_VECTORS
            )
        contents = _loadmat(data)
    except (zlib.error, subprocess.CalledProcessError):
        raise InputError("is damaged, or is not a MATLAB file.", _AS_VECTORS) from None
    found: list[Variable] = []
    for name, value in contents.items():
        for variable in () if name.startswith("__") else _flattened(name, value, 0):
            found.append(variable)
            if len(found) > 40 * MAX_COLUMNS:
                raise InputError("has too many variables to be a log.", _AS_VECTORS)
    return found, any(map(_is_object, contents.values()))


def _loadmat(data: bytes) -> Any:
    """Some damaged files crash scipy's compiled reader, so it runs in a process of its own."""
    script = """import io, pickle, sys, scipy.io
pickle.dump(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)"""
    command = [sys.executable, "-P", "-c", script]
    return pickle.loads(subprocess.run(command, input=data, capture_output=True, check=True).stdout)


def _is_object(value: object) -> bool:
    """Of a timeseries or a table, scipy gives only a reference into a part that it cannot read."""
    from scipy.io.matlab import MatlabOpaque

    return isinstance(value, MatlabOpaque)


def _unpacks_beyond(data: bytes, limit: int) -> bool:
    tag = struct.Struct("<II" if data[_HEADER - 2 : _HEADER] == b"IM" else ">II")
    at, total = _HEADER, 0
    while at + tag.size <= len(data) and total <= limit:
        kind, size = tag.unpack_from(data, at)
        at, start = at + tag.size + size, at + tag.size
        unpacker = zlib.decompressobj()
        for piece in range(start, min(at, len(data)), 8192) if kind == _COMPRESSED else ():
            total += len(unpacker.decompress(data[piece : min(piece + 8192, at)]))
            if total > limit:
                break
    return total > limit


def _flattened(name: str, value: Any, depth: int) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) or not value.size or depth > _DEEPEST or _is_object(value):
        return
    if value.dtype.names:
        yield from _of_structs(name, value.ravel(), depth)
    elif value.dtype.kind == "O":
        yield from _of_parts(name, list(value.ravel()), depth)
    elif value.dtype.kind == "c":
        yield from _flattened(f"{name}.real", value.real, depth)
        yield from _flattened(f"{name}.imag", value.imag, depth)
    elif value.dtype.kind in "biuf" and (matrix := np.atleast_2d(value.squeeze())).ndim == 2:
        signals = matrix.T if len(matrix) >= matrix.shape[1] else matrix  # time runs the long way
        for i, signal in enumerate(signals if len(signals) <= MAX_COLUMNS else (), 1):
            yield (f"{name}.{i}" if len(signals) > 1 else name), signal.astype(float)


def _of_parts(name: str, parts: list[Any], depth: int) -> Iterator[Variable]:
    """Many parts with one number each are the samples of one signal."""
    if all(np.size(part) == 1 and np.asarray(part).dtype.kind in "biuf" for part in parts):
        yield name, np.array([np.ravel(part)[0] for part in parts], dtype=float)
        return
    for i, part in enumerate(parts[:MAX_COLUMNS], 1):
        yield from _flattened(f"{name}.{i}" if len(parts) > 1 else name, part, depth + 1)


def _of_structs(name: str, structs: Any, depth: int) -> Iterator[Variable]:
    """Simulink keeps a signal in `signals(i).values`, with a label; dSPACE in `Y(i).Data`."""
    fields = structs.dtype.names
    for values, label in (("values", "label"), ("Data", "Name")):
        if values in fields and (label in fields or name.endswith(".signals")):
            stem = name.removesuffix(".signals")
            for i, signal in enumerate(structs[:MAX_COLUMNS], 1):
                told = np.ravel(signal[label]) if label in fields else np.array([])
                own = str(told[0]).strip("<> ") if told.size and told.dtype.kind == "U" else ""
                own = own or str(i) * (len(structs) > 1)
                yield from _flattened(f"{stem}.{own}".rstrip("."), signal[values], depth + 1)
            return
    for field in fields:
        yield from _of_parts(f"{name}.{field}", list(structs[field]), depth)


def _length(vectors: list[Variable], wanted: Sequence[str]) -> int:
    names = [name for name, _ in vectors]
    choices = [{len(vectors[i][1]) for i in matches(names, name)} for name in wanted]
    sizes: Counter[int] = Counter()
    for _, values in vectors:
        if all(len(values) in lengths for lengths in choices if lengths):
            sizes[len(values)] += len(values)
    if not sizes:
        told = [
            f"{name} has {min(lengths)}"
            for name, lengths in zip(wanted, choices, strict=True)
            if lengths
        ]
        raise InputError(
            f"its vectors differ in length: {', '.join(told)} samples.",
            "Save the input, the output and the time with one sample each for every instant.",
        )
    return sizes.most_common(1)[0][0]


def _period(scalars: list[Variable]) -> tuple[float, str] | None:
    """The one period that the scalars give. One of 1 or more may be in ms, or a mere default."""
    found = {}
    for name, (value,) in scalars:
        word = name.rpartition(".")[2].lower()
        if word in _PERIODS.split() and 0 < value < 1:
            found[significant(value, 7)] = f'"{name}"'
        elif word in _RATES.split() and 1 < value < np.inf:
            found[significant(1 / value, 7)] = f'"{name}"'
    return found.popitem() if len(found) == 1 else None
