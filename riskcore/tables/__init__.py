"""The one reader of tables: `cells` turns a file into text, `columns` text into values."""

from riskcore.tables.cells import Cells, read_cells
from riskcore.tables.columns import Choice, Column, Count, Date, Flag, Label, Number, Text
from riskcore.tables.table import Table, find_table, read_chunks, read_table, table_from_records

__all__ = [
    "Cells",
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
    "read_chunks",
    "read_table",
    "table_from_records",
]
