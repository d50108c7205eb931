"""A report as tables for Word, set as journals ask: three rules, a header that repeats, and the notes beneath.

Everything is formatted directly, since a user's document may lack any named style. Lengths are in points.
"""

import io
import re
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._input.writing import write_whole
from ..grid import Numeric, Table, one_line
from . import library

SIZE, SMALLEST = 9, 6  # of the type
LETTER = 0.56  # a generous width for a character, as a share of that size
PADDING = 12  # of a cell, on both sides together
LONGEST = 36  # characters; a longer label is wrapped
SHORT = 20  # rows, which stay on one page
POINT = 12700  # in python-docx's units


def write(title: str, tables: list[Table], notes: list[str], file: Any) -> None:
    docx = library("docx", "python-docx")
    is_document = isinstance(file, docx.document.Document)
    document = file if is_document else docx.Document()
    if not is_document:
        document.sections[0].left_margin = document.sections[0].right_margin = 72 * POINT
    if title:
        heading = document.add_paragraph()
        _fill(heading, title, SIZE + 1, bold=True, before=12, after=4)
        heading.paragraph_format.keep_with_next = True
    for number, table in enumerate(tables):
        if number or not title:  # Word joins two tables that have nothing between them
            _fill(document.add_paragraph(), "", SIZE)
        _add_table(document, table)
    for number, note in enumerate(notes):
        _fill(document.add_paragraph(), note, SIZE - 1, before=1 if number else 4)
    if not is_document:
        document.save(content := io.BytesIO())
        write_whole(content.getvalue(), file)


def _room(document: Any) -> float:
    """Return the width of the text on the last page."""
    page = document.sections[-1]
    return float((page.page_width or 612 * POINT) - (page.left_margin or 0) - (page.right_margin or 0)) / POINT


def _widths(table: Table, size: float) -> Array:
    """Return the width that each column needs. A header may wrap between its words."""
    header = [max(name.split(), key=len, default="") for name in table.header]
    letters = np.max([[len(one_line(cell)) for cell in row] for row in [header, *table.rows] if row], axis=0)
    return np.asarray(np.minimum(letters + 1, LONGEST) * LETTER * size + PADDING)


def _add_table(document: Any, table: Table) -> None:
    rows, room = table.all_rows(), _room(document)
    size = next((size for size in range(SIZE, SMALLEST, -1) if _widths(table, size).sum() <= room), SMALLEST)
    needed = _widths(table, size)
    widths = needed * room / needed.sum()
    points = [_decimal_point(table, column, width, size) for column, width in enumerate(widths)]
    grid = document.add_table(0, len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = int(width * POINT)
    for number, texts in enumerate(rows):
        row, is_header = grid.add_row(), bool(table.header) and number == 0
        for cell, text, align, point in zip(row.cells, texts, table.aligns, points, strict=True):
            (paragraph,) = cell.paragraphs
            _fill(paragraph, text, size, bold=is_header, before=2, after=2)
            _align(paragraph, align, point, isinstance(text, Numeric))
            paragraph.paragraph_format.keep_with_next = len(rows) <= SHORT or number in (0, len(rows) - 1)
    _rule(document.element.body.xpath("w:tbl[last()]/w:tr"), bool(table.header))


def _rule(rows: list[Any], has_header: bool) -> None:
    """Draw the rules, and repeat the header on each page. python-docx offers neither, so this writes the XML."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    for number, row in enumerate(rows):
        is_header = has_header and number == 0
        for mark in ["cantSplit", "tblHeader"] if is_header else ["cantSplit"]:
            row.get_or_add_trPr().append(parse_xml(f"<w:{mark} {nsdecls('w')}/>"))
        sides = ["top"] * (number == 0) + ["bottom"] * (is_header or number == len(rows) - 1)
        rules = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="auto"/>' for side in sides)
        for cell in row.xpath("w:tc") if sides else ():
            cell.get_or_add_tcPr().append(parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>"))


def _decimal_point(table: Table, column: int, width: float, size: float) -> float | None:
    """Return where the decimal points stand in a column of numbers that end in stars or intervals; else None."""
    numbers = [one_line(row[column]) for row in table.rows if isinstance(row[column], Numeric)]
    if table.aligns[column] == "r" or not numbers or not table.header:
        return None
    wholes = [len(re.split(r"[. ]", number)[0]) for number in numbers]
    rest = max(len(number) - whole for number, whole in zip(numbers, wholes, strict=True))
    spare = width - PADDING - (max(wholes) + rest) * LETTER * size
    return max(spare / 2, 0) + max(wholes) * LETTER * size  # which centres the block of numbers


def _fill(paragraph: Any, text: str, size: float, bold: bool = False, before: int = 0, after: int = 0) -> None:
    from docx.shared import Pt

    run, layout = paragraph.add_run(one_line(text)), paragraph.paragraph_format
    run.font.size, run.bold = Pt(size), bold
    layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), Pt(1.25 * size)


def _align(paragraph: Any, align: str, point: float | None, is_numeric: bool) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT

    if point is None:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if align == "r" else WD_ALIGN_PARAGRAPH.LEFT
    elif is_numeric:  # in a table, text moves to a decimal tab stop by itself
        paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT
        paragraph.paragraph_format.tab_stops.add_tab_stop(int(point * POINT), WD_TAB_ALIGNMENT.DECIMAL)
    else:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
