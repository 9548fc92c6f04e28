"""Public names that a package imports on first use, so that importing the package is quick."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def lazy_getattr(package: str, exports: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """The `__getattr__` of a package. `exports` lists the names that each module provides."""
    modules = {name: module for module, names in exports.items() for name in names}

    def load(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(modules[name]), name)

    return load
