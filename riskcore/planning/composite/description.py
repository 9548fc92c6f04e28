"""The study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from riskcore.errors import InputError, Problem
from riskcore.planning.inputs import EXAMPLES
from riskcore.settings import TableSettings
from riskcore.settings_files import load_settings

_DEFAULT_SAMPLES = {"dc": 10_000, "ac": 1000}
_FEWEST_SAMPLES = 10

_Cost = Annotated[float, Field(ge=0, le=1e9)]
_Path = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]


class _Section(BaseModel):
    """A section of the file. It refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Placement(_Section):
    """A distribution network, and the buses that have a copy of it."""

    network: _Path
    buses: list[int] = Field(min_length=1)


class Ties(_Section):
    """How the distribution networks' ties are modelled."""

    sop_kva: float | None = Field(default=None, gt=0, le=1e6)
    voltage_check: bool = True


class Generation(_Section):
    """The local generation on each feeder."""

    share: float = Field(default=0.0, ge=0, le=1)
    failure_rate: float = Field(default=2.0, ge=0, le=1000)
    repair_h: float = Field(default=48.0, ge=0.001, le=1e5)


class Description(_Section):
    """The whole study file. docs/composite.md explains its keys."""

    case: _Path
    outages: _Path
    flow: Literal["dc", "ac"] = "dc"
    load: Literal["peak", "curve"] = "peak"
    load_curve: _Path | None = None
    scheme: int | None = Field(default=None, ge=1, le=3)
    order: int = Field(default=2, ge=0, le=10)
    samples: int | None = Field(default=None, ge=0, le=1_000_000)
    seed: int = Field(default=0, ge=0)
    margin: float = Field(default=0.1, ge=0.001, le=10)
    interruption_h: float = Field(default=4.0, ge=0.001, le=1000)
    distribution: list[Placement] = []
    ties: Ties = Ties()
    tables: TableSettings = TableSettings()
    generation: Generation = Generation()
    costs: dict[str, tuple[_Cost, _Cost, _Cost, _Cost, _Cost]] = {}

    @property
    def chosen_scheme(self) -> int:
        return self.scheme or (3 if self.distribution else 1)

    @property
    def sample_count(self) -> int:
        return _DEFAULT_SAMPLES[self.flow] if self.samples is None else self.samples


def locate_study(name: str | os.PathLike[str]) -> Path:
    """The file at that path, or else the bundled study of that name."""
    examples = {path.stem: path for path in EXAMPLES.glob("composite/*.toml")}
    if os.path.isfile(name):  # noqa: PTH113 - unlike Path, it raises nothing for a bad name
        return Path(name)
    if str(name) in examples:
        return examples[str(name)]
    mend = f"Give a study's TOML file, or a bundled study: {', '.join(sorted(examples))}"
    raise InputError(Problem("No such file", mend, str(name)))


def read_description(path: Path, options: Mapping[str, Any]) -> Description:
    """`options` override the file; None means not given."""
    found = load_settings(Description, [path], {}, options)
    if found.load_curve and "load" not in found.model_fields_set:
        found = found.model_copy(update={"load": "curve"})
    problems = []
    if 0 < found.sample_count < _FEWEST_SAMPLES:
        mend = f"Take at least {_FEWEST_SAMPLES}, or 0 to leave the remainder out"
        problems.append(Problem("Too few for a standard error", mend, field="samples"))
    needs_networks = {
        "scheme": found.chosen_scheme > 1,
        "generation.share": found.generation.share > 0,
        "ties.sop_kva": found.ties.sop_kva is not None,
    }
    message, mend = "It needs distribution networks", "Add a [[distribution]] table to the study"
    problems += [
        Problem(message, mend, str(path), field=key)
        for key, used in needs_networks.items()
        if used and not found.distribution
    ]
    if problems:
        raise InputError(problems)
    return found
