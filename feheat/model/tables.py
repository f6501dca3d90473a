"""A table of values that has a name, under which expressions call it."""

from typing import Annotated, Any

from pydantic import WithJsonSchema

from feheat.model.section import Section


class NamedTable(Section):
    """A function of one argument for any expression. It is straight between its rows, and constant beyond them."""

    table: Annotated[Any, WithJsonSchema({"type": "array"})] = None
    """The rows, each [argument, value]. An argument that is given twice is a jump."""
    file: Annotated[Any, WithJsonSchema({"type": "string"})] = None
    """A CSV file or a workbook, in place of `table`."""
    column: str | None = None
    """The file's column of values."""
    argument: str | None = None
    """The file's column of arguments. The default is the first."""
    sheet: str | None = None
    """The sheet of a workbook."""
    unit: str | None = None
    """The unit of the values."""
    argument_unit: str | None = None
    """The unit of the arguments."""
    decimal: str | None = None
    """The file's decimal mark."""
    date_format: str | None = None
    """The format of the file's dates."""
