"""Reliability studies. Each function gives a `Study`.

The names in `__all__` are the public interface; the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskcore.planning.coefficients import apply_coefficients
    from riskcore.planning.estimate import estimate_feeders
    from riskcore.planning.indices import compute_indices
    from riskcore.reports.study import Study

__all__ = [
    "Study",
    "apply_coefficients",
    "compute_indices",
    "estimate_feeders",
]

# Imported on first use, since some need heavy solvers.
_HOMES = {
    "Study": "reports.study",
    "apply_coefficients": "planning.coefficients",
    "estimate_feeders": "planning.estimate",
    "compute_indices": "planning.indices",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'riskcore.planning' has no attribute {name!r}")
        return getattr(import_module(f"riskcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
