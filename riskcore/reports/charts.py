"""Charts, and how they are drawn as SVG."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, Literal

import numpy as np

from riskcore.reports.cells import printable

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777"]
_LONGEST_LABEL = 36
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser draws the text, so any script shows
    "svg.hashsalt": "gridrisk",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 8),
    "grid.color": "#e4e7eb",
}


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Horizontal `bars` by name, stacked if there are several series, or `lines` or `points`."""

    title: str
    kind: Literal["bars", "grouped bars", "lines", "points"]
    x: Sequence[Any]  # the bars' names, or the horizontal values
    series: Mapping[str, Sequence[float]]
    value_label: str
    x_label: str = ""
    errors: Mapping[str, Sequence[float]] = field(default_factory=dict)  # half-widths, by series
    log: bool = False  # both axes of lines or points


def as_svg(chart: Chart) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    is_bars = chart.kind.endswith("bars")
    bars = len(chart.x) * (len(chart.series) if chart.kind == "grouped bars" else 1)
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        height = max(1.8, 1.0 + 0.22 * bars) if is_bars else 3.6
        figure = Figure((6.4, height), layout="constrained")
        axes = figure.add_subplot()
        handles = (_draw_bars if is_bars else _draw_lines)(axes, chart)
        if len(handles) > 1:
            labels = list(map(_label, chart.series))
            ncols = 4 if max(map(len, labels)) < 14 else 2
            figure.legend(handles, labels, loc="outside upper center", ncols=ncols, frameon=False)
        text, no_metadata = io.StringIO(), dict.fromkeys(("Date", "Creator", "Type", "Format"))
        figure.savefig(text, format="svg", metadata=no_metadata)
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw_bars(axes: Any, chart: Chart) -> list[Any]:
    places, start, handles = np.arange(len(chart.x)), np.zeros(len(chart.x)), []
    lanes = len(chart.series) if chart.kind == "grouped bars" else 1
    for lane, ((name, values), colour) in enumerate(zip(chart.series.items(), cycle(_COLOURS))):
        sizes = np.array(values, dtype=float)
        middle = places + (lane % lanes - (lanes - 1) / 2) * 0.75 / lanes
        spread = chart.errors.get(name)
        handles.append(axes.barh(middle, sizes, 0.75 / lanes, start, color=colour, xerr=spread))
        start = start + np.nan_to_num(sizes) * (lanes == 1)
    axes.set_yticks(places, list(map(_label, chart.x)))
    axes.invert_yaxis()
    axes.margins(y=0.02)
    axes.set_xlabel(chart.value_label)
    axes.grid(axis="x")
    return handles


def _draw_lines(axes: Any, chart: Chart) -> list[Any]:
    handles = []
    has_markers = len(chart.x) <= 30 or chart.kind == "points"
    markers = cycle("os^Dv" if has_markers else [""])
    for (name, values), colour, marker in zip(chart.series.items(), cycle(_COLOURS), markers):
        style = marker + ("-" if chart.kind == "lines" else "")
        sizes, spread = np.array(values, dtype=float), chart.errors.get(name)
        handles.append(axes.errorbar(chart.x, sizes, spread, fmt=style, color=colour, markersize=4))
    if chart.log:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    else:
        axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    axes.set(xlabel=chart.x_label, ylabel=chart.value_label)
    axes.grid()
    return handles


def _label(name: object) -> str:
    text = printable(str(name))
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
