"""A report as a table of Great Tables, which escapes plain text itself."""

from typing import Any

import pandas as pd

from ..grid import Numeric, Table, one_line
from . import library

ESTIMATES = {"estimate", "coef", "Coef."}  # the names of a column of estimates


def table(title: str, tables: list[Table], notes: list[str]) -> Any:
    """Return the table of the estimates, or else the first with a header. The others go into its notes."""
    great_tables = library("great_tables", "great_tables")
    main = max(tables, key=lambda each: (bool(ESTIMATES & set(each.header)), bool(each.header)))
    columns: dict[str, list[str]] = {}
    for place, name in enumerate(main.header or [""] * len(main.aligns)):
        name = one_line(name) or " "
        while name in columns:
            name += " "
        columns[name] = [row[place] for row in main.rows]

    # Columns of numbers stay numbers, so that the user can format them anew.
    frame = pd.DataFrame({name: [one_line(cell) for cell in cells] for name, cells in columns.items()}, dtype=object)
    numeric, shown = [name for name, align in zip(columns, main.aligns, strict=True) if align == "r"], {}
    for name in numeric:
        values = [cell.value if isinstance(cell, Numeric) else None for cell in columns[name]]
        if values.count(None) == columns[name].count(""):
            shown[name], frame[name] = dict(zip(values, frame[name], strict=True)), values
    made = great_tables.GT(frame).cols_align("left").cols_align("right", numeric).sub_missing(missing_text="")
    for name, texts in shown.items():
        made = made.fmt(lambda value, texts=texts: texts.get(value, ""), name)
    if title:
        made = made.tab_header(one_line(title))
    for note in [*(line for other in tables if other is not main for line in _in_words(other)), *notes]:
        made = made.tab_source_note(one_line(note))
    return made


def _in_words(table: Table) -> list[str]:
    """Return a line for each row of a table; or one line for facts, which stand as pairs of a name and a value."""
    if table.header:
        rows = [[f"{name}: {cell}" for name, cell in zip(table.header, row, strict=True) if cell] for row in table.rows]
        return ["; ".join(cells).lstrip(": ") + "." for cells in rows]
    pairs = [" ".join(row[start : start + 2]).strip() for start in range(0, len(table.aligns), 2) for row in table.rows]
    return ["; ".join(filter(None, pairs)) + "."]
