"""The one reader of tables: `read_cells` turns a file into text, columns turn text into values.

`Notation` parses the numbers and dates of cells that have no `Column`.
"""

from riskcore.tables.cell_errors import CellError
from riskcore.tables.cells import Cells, read_cells
from riskcore.tables.columns import Choice, Column, Count, Date, Flag, Label, Number, Text
from riskcore.tables.notation import Notation
from riskcore.tables.table import Table, find_table, read_chunks, read_table, table_from_records
from riskcore.tables.vocabulary import column_name

__all__ = [
    "CellError",
    "Cells",
    "Choice",
    "Column",
    "Count",
    "Date",
    "Flag",
    "Label",
    "Notation",
    "Number",
    "Table",
    "Text",
    "column_name",
    "find_table",
    "read_cells",
    "read_chunks",
    "read_table",
    "table_from_records",
]
