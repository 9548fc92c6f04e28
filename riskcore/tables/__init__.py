"""Reading tables: `read_cells` turns a file into text, and columns turn text into values."""

from riskcore.tables.cells import read_cells
from riskcore.tables.columns import Choice, Column, Count, Date, Flag, Label, Number, Text
from riskcore.tables.table import Table, find_table, read_table, table_from_records

__all__ = [
    "Choice",
    "Column",
    "Count",
    "Date",
    "Flag",
    "Label",
    "Number",
    "Table",
    "Text",
    "find_table",
    "read_cells",
    "read_table",
    "table_from_records",
]
