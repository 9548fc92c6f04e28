"""Reliability studies. Each function gives a `Study`.

The names in `__all__` are the public interface; the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskcore.planning.coefficients import apply_coefficients
    from riskcore.planning.compare.study import compare_networks
    from riskcore.planning.composite import evaluate_composite
    from riskcore.planning.estimate import estimate_feeders
    from riskcore.planning.indices import compute_indices
    from riskcore.planning.simulation.sizing import size_battery, sweep_capacity
    from riskcore.planning.simulation.study import simulate
    from riskcore.planning.suggest.study import suggest_projects
    from riskcore.reports.study import Study

__all__ = [
    "Study",
    "apply_coefficients",
    "compare_networks",
    "compute_indices",
    "estimate_feeders",
    "evaluate_composite",
    "simulate",
    "size_battery",
    "suggest_projects",
    "sweep_capacity",
]

# Imported on first use, since some need heavy solvers.
_HOMES = {
    "simulate": "planning.simulation.study",
    "size_battery": "planning.simulation.sizing",
    "sweep_capacity": "planning.simulation.sizing",
    "Study": "reports.study",
    "apply_coefficients": "planning.coefficients",
    "estimate_feeders": "planning.estimate",
    "evaluate_composite": "planning.composite",
    "compare_networks": "planning.compare.study",
    "compute_indices": "planning.indices",
    "suggest_projects": "planning.suggest.study",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'riskcore.planning' has no attribute {name!r}")
        return getattr(import_module(f"riskcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
