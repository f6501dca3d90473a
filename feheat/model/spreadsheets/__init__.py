"""Tables of numbers in CSV, TSV and xlsx files, as people save them."""

from feheat.model.spreadsheets.hints import hinted_unit
from feheat.model.spreadsheets.sheet import Column, Spreadsheet, read_spreadsheet

__all__ = ["Column", "Spreadsheet", "hinted_unit", "read_spreadsheet"]
