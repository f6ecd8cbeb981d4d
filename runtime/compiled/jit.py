"""The one decorator that compiles everything, with a cache that can be trusted.

numba's own cache looks only at the caller's file, so it would run an old callee after an upgrade.
It also fails where nothing is writable, and a file emptied by a power cut stops every start.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import caching, serialize

from rstloop import limits
from rstloop.firmware_bridge import protocol

Record: TypeAlias = Any  # one element of a structured array; its fields read as attributes
Records: TypeAlias = np.ndarray[Any, Any]

F = TypeVar("F", bound=Callable[..., Any])

# Constants from the last two files are frozen into the machine code.
_SOURCES = [
    *sorted(Path(__file__).parent.glob("*.py")),
    Path(limits.__file__),
    Path(protocol.__file__),
]
_SOURCE_HASH = hashlib.sha256(b"".join(source.read_bytes() for source in _SOURCES)).digest()


def layout(**fields: Any) -> np.dtype[np.void]:
    """A record's type. A field is a type, or a (type, length) pair for an array."""
    # On Windows, numpy before 2.0 takes `int` for 32 bits.
    return np.dtype([(name, np.int64 if f is int else f) for name, f in fields.items()], align=True)


def compiled(function: F) -> F:
    """Compile on first use. With numba's allocator off, code that allocates does not compile.

    `fastmath` stays off: it would erase double-double's error terms, and make NaN finite.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=False)(function)
    with contextlib.suppress(RuntimeError, OSError):  # nowhere to write: run uncached
        dispatcher._cache = _Cache(function)
    return dispatcher  # type: ignore[no-any-return]


def entry_point(function: Any, *examples: object) -> Callable[..., Any]:
    """`function`, compiled now for arguments like these. A call of it checks no types."""
    return function.compile(tuple(map(numba.typeof, examples)))  # type: ignore[no-any-return]


def _seal(code: bytes) -> bytes:
    return hashlib.sha256(_SOURCE_HASH + code).digest()


class _SealedCode(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Machine code, under a hash of itself and of all the sources that it may have come from."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(result))
        return _seal(code), code

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        seal, code = payload
        return super().rebuild(context, pickle.loads(code)) if seal == _seal(code) else None


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache in which whatever is wrong is a miss."""

    _impl_class = _SealedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            result = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        return result if result and result.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)
