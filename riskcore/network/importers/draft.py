"""What an importer found in a model, before it has ids and becomes tables."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from riskcore.errors import InputError, Problem
from riskcore.wording import listed

# Overhead lines have about 10 nF/km, and cables from 60 upwards.
LEAST_CABLE_NF_KM = 40.0

Places = dict[Hashable, tuple[float, float]]  # coordinates, by bus


@dataclass(eq=False)
class Element:
    """A part of the model. `name` may be empty or shared; `label` is unique, such as line.7."""

    label: str
    name: str
    cells: dict[str, Any] = field(default_factory=dict)  # by column of its table


@dataclass(eq=False, kw_only=True)
class Attached(Element):
    """A load, source or generator."""

    node: Hashable


@dataclass(eq=False, kw_only=True)
class Branch(Element):
    """A line, transformer or switch between two buses."""

    kind: str
    ends: list[Hashable]
    is_open: bool = False
    winding_kv: tuple[float, float] | None = None  # a transformer's highest and lowest


@dataclass(eq=False)
class Draft:
    """An imported network, with notes on what was assumed or left out."""

    file: str
    buses: dict[Hashable, Element] = field(default_factory=dict)
    places: Places = field(default_factory=dict)
    in_degrees: bool | None = None  # None: the model does not say
    branches: list[Branch] = field(default_factory=list)
    loads: list[Attached] = field(default_factory=list)
    sources: list[Attached] = field(default_factory=list)
    generators: list[Attached] = field(default_factory=list)
    _notes: dict[str, list[str]] = field(default_factory=dict)

    def note(self, finding: str, *labels: str) -> None:
        """Record something assumed or left out, and the elements that it applies to."""
        self._notes.setdefault(finding, []).extend(labels)

    def notes(self) -> list[str]:
        return [
            f"{finding} ({len(labels):,}): {listed(labels, most=5)}." if labels else f"{finding}."
            for finding, labels in self._notes.items()
        ]

    def add_node(self, name: str, beside: Hashable) -> Hashable:
        key = object()
        self.buses[key] = Element(f"node.{name}", name)
        if beside in self.places:
            self.places[key] = self.places[beside]
        return key

    def insert(self, branch: Branch, end: int, kind: str, label: str, name: str) -> Branch:
        """Put a closed switching device between one end of a branch and its node."""
        outer = branch.ends[end]
        branch.ends[end] = inner = self.add_node(f"{label}:inner", outer)
        self.branches.append(device := Branch(label, name, kind=kind, ends=[outer, inner]))
        return device

    def add_windings(self, transformer: Branch, buses: list[Hashable]) -> list[Branch]:
        """Add a branch for each further winding. They are links, as a transformer fails whole."""
        transformer.ends[1] = star = self.add_node(f"{transformer.label}:star", buses[0])
        name = transformer.name or transformer.label
        links = [
            Branch(f"{transformer.label}:{n}", f"{name}:{n}", kind="link", ends=[star, bus])
            for n, bus in enumerate(buses, 2)
        ]
        self.branches += links
        self.note("Transformers with over two buses have a link for each further one", name)
        return links


def library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        mend = f"In gridrisk's source folder, run: pip install '.[{extra}]'"
        raise InputError(Problem(f"This import needs {module} ({error})", mend)) from None
