"""Keeping scipy's OpenBLAS to one thread while the search runs.

It shares even SLSQP's small triangular products among its threads, and rounds them by how many
there are. The search would grow that into another controller for the same input.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PREFIXES = ("scipy_openblas", "openblas")  # in scipy's wheels, and in a system's own library
_IN_USE = threading.RLock()  # the count belongs to the whole process


@contextmanager
def one_thread() -> Iterator[None]:
    """With any other BLAS, this does nothing."""
    from scipy.linalg import cython_blas

    library = ctypes.CDLL(cython_blas.__file__)  # whose symbols include those that it links to
    prefix = next((x for x in _PREFIXES if hasattr(library, f"{x}_set_num_threads")), None)
    if prefix is None:
        yield
        return
    with _IN_USE:
        before = library[f"{prefix}_get_num_threads"]()
        library[f"{prefix}_set_num_threads"](1)
        try:
            yield
        finally:
            library[f"{prefix}_set_num_threads"](before)
