"""Reliability studies. Each function returns a `Study`.

The names in `__all__` are the public interface; the submodules may change between releases.
"""

from typing import TYPE_CHECKING

from riskcore.lazy import lazy_getattr

if TYPE_CHECKING:
    from riskcore.planning.coefficients.study import apply_coefficients
    from riskcore.planning.compare.study import compare_networks
    from riskcore.planning.composite.study import evaluate_composite
    from riskcore.planning.estimate.study import estimate_feeders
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

# Each study is imported on first use, since some need heavy solvers.
if not TYPE_CHECKING:
    __getattr__ = lazy_getattr(
        __name__,
        {
            "riskcore.planning.coefficients.study": ["apply_coefficients"],
            "riskcore.planning.compare.study": ["compare_networks"],
            "riskcore.planning.composite.study": ["evaluate_composite"],
            "riskcore.planning.estimate.study": ["estimate_feeders"],
            "riskcore.planning.indices": ["compute_indices"],
            "riskcore.planning.simulation.sizing": ["size_battery", "sweep_capacity"],
            "riskcore.planning.simulation.study": ["simulate"],
            "riskcore.planning.suggest.study": ["suggest_projects"],
            "riskcore.reports.study": ["Study"],
        },
    )


def __dir__() -> list[str]:
    return __all__
