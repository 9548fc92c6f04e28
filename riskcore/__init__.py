"""Failure risk for power distribution networks.

The names in `__all__` are the public interface; the submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskcore.api import Weather, assess_impact, score
    from riskcore.errors import InputError, Problem
    from riskcore.network.builder import build_network
    from riskcore.network.model import Network
    from riskcore.network.reader import read_network
    from riskcore.rows import ImpactRow, RiskRow
    from riskcore.settings import Settings

__all__ = [
    "ImpactRow",
    "InputError",
    "Network",
    "Problem",
    "RiskRow",
    "Settings",
    "Weather",
    "assess_impact",
    "build_network",
    "read_network",
    "score",
]

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "ImpactRow": "rows",
    "InputError": "errors",
    "Network": "network.model",
    "Problem": "errors",
    "RiskRow": "rows",
    "Settings": "settings",
    "Weather": "api",
    "assess_impact": "api",
    "build_network": "network.builder",
    "read_network": "network.reader",
    "score": "api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'riskcore' has no attribute {name!r}")
        return getattr(import_module(f"riskcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
