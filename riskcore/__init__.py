"""Failure risk for power distribution networks.

The names in `__all__` are the public interface; the submodules may change between releases.
"""

from typing import TYPE_CHECKING

from riskcore.lazy import lazy_getattr

# Imported on first use, so that the command line starts without NumPy.
_EXPORTS = {
    "riskcore.api": ["Weather", "assess_impact", "score"],
    "riskcore.errors": ["InputError", "Problem"],
    "riskcore.network.builder": ["build_network"],
    "riskcore.network.model": ["Network"],
    "riskcore.network.reader": ["read_network"],
    "riskcore.rows": ["ImpactRow", "RiskRow"],
    "riskcore.settings": ["Settings"],
}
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

if TYPE_CHECKING:
    from riskcore.api import Weather, assess_impact, score
    from riskcore.errors import InputError, Problem
    from riskcore.network.builder import build_network
    from riskcore.network.model import Network
    from riskcore.network.reader import read_network
    from riskcore.rows import ImpactRow, RiskRow
    from riskcore.settings import Settings
else:
    __getattr__ = lazy_getattr(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return __all__
