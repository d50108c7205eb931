"""A report as a sheet for Excel, with its numbers unrounded and its labels as text."""

import io
import itertools
import math
import re
from typing import Any

import pandas as pd

from ..._input.writing import write_whole
from ..grid import Numeric, Table, one_line
from . import library

LONGEST_NAME = 31  # of a sheet
WIDEST = 60  # characters of a column


def write(title: str, tables: list[Table], notes: list[str], file: Any, sheet_name: Any) -> None:
    openpyxl, is_writer = library("openpyxl", "openpyxl"), isinstance(file, pd.ExcelWriter)
    if is_writer and file.engine != "openpyxl":
        raise ValueError(f'The ExcelWriter has the engine {file.engine!r}. Open it with engine="openpyxl".')
    book = file.book if is_writer else openpyxl.Workbook()
    if not is_writer:
        book.remove(book.active)
    name = _allowed(title if sheet_name is None else str(sheet_name))
    if is_writer and file.if_sheet_exists == "replace" and name in book.sheetnames:
        book.remove(book[name])
    _fill(book.create_sheet(_unused(name, book.sheetnames)), title, tables, notes)
    if not is_writer:
        book.save(content := io.BytesIO())
        write_whole(content.getvalue(), file)


def _allowed(name: str) -> str:
    """Return the nearest name that Excel allows a sheet. It counts a character outside Unicode's first plane twice."""
    name = " ".join(re.sub(r"[\\/?*:\[\]\U00010000-\U0010ffff]", " ", one_line(name)).split())
    return name[:LONGEST_NAME].strip(" '") or "Table"


def _unused(name: str, taken: list[str]) -> str:
    numbered = (f"{name[: LONGEST_NAME - 3 - len(str(number))]} ({number})" for number in itertools.count(2))
    forbidden = {"history", *map(str.lower, taken)}  # Excel keeps the first for itself
    return next(each for each in itertools.chain([name], numbered) if each.lower() not in forbidden)


def _fill(sheet: Any, title: str, tables: list[Table], notes: list[str]) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    line, rule, bold = 1, Side("thin"), Font(name="Calibri", size=11, bold=True)
    if title:
        _put(sheet.cell(1, 1), title).font, line = bold, 3
    widths: dict[int, int] = {}
    for table in tables:
        rows = table.all_rows()
        for number, row in enumerate(rows):
            is_header = bool(table.header) and number == 0
            top, bottom = (rule if ruled else None for ruled in (number == 0, is_header or number == len(rows) - 1))
            for column, text in enumerate(row):
                text = text if table.header else Numeric.read(text)  # the counts in a summary's head come as text
                cell = _put(sheet.cell(line + number, column + 1), text)
                cell.border = Border(top=top, bottom=bottom)
                cell.alignment = Alignment("right" if table.aligns[column] == "r" else "left")
                if is_header:
                    cell.font = bold
                widths[column] = max(widths.get(column, 0), len(text))
        line += len(rows) + 1
    for number, note in enumerate(notes):
        _put(sheet.cell(line + number, 1), note)
    for column, width in widths.items():
        sheet.column_dimensions[get_column_letter(column + 1)].width = min(width, WIDEST) + 3


def _put(cell: Any, text: str) -> Any:
    """Give a cell its number, with a format that shows it as the text does; or else the text, never as a formula."""
    value = text.value if isinstance(text, Numeric) else None
    shown = re.fullmatch(r"(\(?) *[-+]?\d+(\.\d+)?([eE][-+]\d+)? *([)*]*)", text.strip())
    if value is not None and math.isfinite(value) and shown:
        before, decimals, exponent, after = shown.groups("")
        digits = "0" + re.sub(r"\d", "0", decimals) + ("E+00" if exponent else "")
        cell.value, cell.number_format = value, f'"{before}"{digits}"{after}"'.replace('""', "")
    elif text:
        cell.value = one_line(text)
        cell.data_type, cell.number_format = "s", "@" if len(text) < 255 else "General"  # Excel shows long text as ###
    return cell
