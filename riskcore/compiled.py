"""Loops that arrays cannot express: plain Python on small inputs, Numba on large ones.

Importing Numba takes half a second and the first compilation far longer, which is more than
it would save on a small network. Both forms run the same source.
"""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

COMPILE_FROM_SIZE = 4000
_unregistered: list[tuple[Callable[..., Any], dict[str, bool]]] = []


def subroutine(function: F) -> F:
    """Marks a function that kernels call."""
    _unregistered.append((function, {}))
    return function


def lean_subroutine(function: F) -> F:
    """Marks a subroutine that creates no array or list, so Numba need not count references."""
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
        if size < COMPILE_FROM_SIZE:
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
