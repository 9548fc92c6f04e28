"""A study as one HTML file that needs nothing else."""

from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from riskcore.reports.cells import flattened, for_people
from riskcore.reports.charts import as_svg
from riskcore.reports.study import Study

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


def write_html(study: Study, path: Path) -> None:
    pages = Environment(
        loader=PackageLoader("riskcore.reports", "."), autoescape=True, undefined=StrictUndefined
    )
    pages.filters |= {"heading": heading, "shown": for_people}
    tables = {name: rows for name, rows in study.tables().items() if rows}
    figures = {
        name for name, rows in tables.items() if rows is not study.get(name) and len(rows) == 1
    }
    sections = [
        (name, list(map(flattened, rows[:MOST_ROWS])), len(rows), name in figures)
        for name, rows in tables.items()
    ]
    leading = list(study.leading or (name for name in tables if name in figures))
    page = pages.get_template("report.html").render(
        study=study,
        opening=[section for name in leading for section in sections if section[0] == name],
        rest=[section for section in sections if section[0] not in leading],
        charts=[(chart.title, as_svg(chart)) for chart in study.charts if len(chart.x)],
        version=version("gridrisk"),
    )
    path.write_text(page, encoding="utf-8")
