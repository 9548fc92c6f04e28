"""A study as one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence

from riskcore.reports.cells import Row, flattened, for_people
from riskcore.reports.charts import Chart, as_svg

MOST_ROWS = 500

_ACRONYMS = "saifi saidi caidi maifi asai ens aens lolp lole lolf lold edns eens mw sop dg"
_WORDS = {word: word.upper() for word in _ACRONYMS.split()}
_UNITS = {"h": "h", "kw": "kW", "kwh": "kWh", "mw": "MW", "mwh": "MWh", "km": "km", "kva": "kVA"}


def heading(name: str) -> str:
    """saidi_h reads "SAIDI (h)"."""
    words = name.split("_")
    unit = f" ({_UNITS[words.pop()]})" if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(_WORDS.get(word, _UNITS.get(word, word)) for word in words)
    return text[:1].upper() + text[1:] + unit


def html_report(
    study: Row, tables: Mapping[str, Sequence[Row]], leading: Sequence[str], charts: Sequence[Chart]
) -> str:
    """`leading` names the tables above the charts. The template reads the study's texts."""
    from importlib.metadata import version

    from jinja2 import Environment, PackageLoader, StrictUndefined

    pages = Environment(
        loader=PackageLoader("riskcore.reports", "."), autoescape=True, undefined=StrictUndefined
    )
    pages.filters |= {"heading": heading, "shown": for_people}
    figures = [n for n, rows in tables.items() if len(rows) == 1 and rows is not study.get(n)]
    sections = {
        name: (name, list(map(flattened, rows[:MOST_ROWS])), len(rows), name in figures)
        for name, rows in tables.items()
        if rows
    }
    opening = [sections.pop(name) for name in leading or figures if name in sections]
    return pages.get_template("report.html").render(
        study=study,
        opening=opening,
        rest=sections.values(),
        charts=[(chart.title, as_svg(chart)) for chart in charts if len(chart.x)],
        version=version("gridrisk"),
    )
