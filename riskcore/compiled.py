"""Loops that arrays cannot express: plain Python on small inputs, Numba on large ones.

Importing Numba takes half a second and the first compilation far longer, which a small network
would never earn back. Both forms run the same source.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_compile_from_size = 4000
_unregistered: list[tuple[Callable[..., Any], dict[str, bool]]] = []


def subroutine(function: F) -> F:
    """Marks a function that kernels call."""
    _unregistered.append((function, {}))
    return function


def lean_subroutine(function: F) -> F:
    """One that makes no array or list, and so is spared counting references to its arguments."""
    _unregistered.append((function, {"_nrt": False}))
    return function


class kernel(Generic[P, R]):
    """A loop to call as `loop.sized(device_count)(arguments)`.

    Numba's disk cache notices changes to the kernel's own file only, so keep a kernel and its
    subroutines together.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._plain = function
        self._compiled: Callable[P, R] | None = None

    def sized(self, size: int) -> Callable[P, R]:
        if size < _compile_from_size:
            return self._plain
        if self._compiled is None:
            self._compiled = _compile(self._plain)
        return self._compiled


def _compile(function: Callable[P, R]) -> Callable[P, R]:
    import numba
    from numba.extending import register_jitable

    while _unregistered:
        helper, options = _unregistered.pop()
        register_jitable(forceinline=True, **options)(helper)
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(nogil=True)(function)


@contextmanager
def always() -> Iterator[None]:
    """Compiles whatever the size."""
    global _compile_from_size
    before, _compile_from_size = _compile_from_size, 0
    try:
        yield
    finally:
        _compile_from_size = before
