"""What can be wrong with one cell."""

from riskcore.wording import quoted

# These texts stand for a workbook's cells that have no usable value, like Excel's errors.
NOT_CALCULATED = "#NOT CALCULATED!"
MERGED = "#MERGED!"
YEAR_OR_DATE = "#YEAR OR DATE!"
DIFFERENT = "#DIFFERENT!"  # in columns that share a heading

_EXCEL_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!")
NO_VALUE = {
    NOT_CALCULATED: (
        "The formula has no stored value",
        "Open the workbook in a spreadsheet program, recalculate it and save it",
    ),
    MERGED: (
        "The cell is merged with others, so its own value is unknown",
        "Unmerge them and fill in each",
    ),
    DIFFERENT: ("The columns with this heading differ here", "Keep one, or rename the others"),
    YEAR_OR_DATE: (
        "The cell shows a date in 1905 or 1906, as a year typed into a date cell does",
        "Format it as Text and type it again",
    ),
    **{
        text: (f"{quoted(text)} is a spreadsheet error", "Correct the formula, or type the value")
        for text in _EXCEL_ERRORS
    },
}


class CellError(ValueError):
    """A cell whose text gives no value. The caller knows its file, row and column."""

    def __init__(self, message: str, mend: str) -> None:
        super().__init__(message)
        self.message, self.mend = message, mend


class AmbiguityError(CellError):
    """The cell can be read in two ways. Its advice is kept even if the column has its own."""


def check_has_value(text: str) -> None:
    if text in NO_VALUE:
        raise CellError(*NO_VALUE[text])


def converted_name_error(text: str) -> CellError:
    return CellError(
        f"A spreadsheet has turned this name into the number or date {quoted(text)}",
        "Format the column as Text and type the name again",
    )
