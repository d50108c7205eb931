"""Tables that print as text, HTML, LaTeX and CSV, with every label kept as text.

statsmodels' own classes do not escape HTML, and escape only part of LaTeX; these subclasses do both.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

ERRORS = ("se", "std err")  # the names of a column of standard errors
LONG_CELL = 36  # characters
CONTROLS = dict.fromkeys([*range(32), 0x7F, 0x85, 0x2028, 0x2029], " ")  # line breaks, tabs and the like
LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\\": r"\textbackslash{}", "^": r"\textasciicircum{}"}
)
MATH = str.maketrans({"≤": r"\le", "≥": r"\ge", "~": r"\sim"})
NUMBER = r"[+-]?([\d.]+(e[+-]?\d+)?|inf)"
ESTIMATE = rf"{NUMBER}( \(({NUMBER}, {NUMBER}|fixed)\))?\**"  # with its interval and stars, if it has any


def _latex(text: str) -> str:
    """Escape text for LaTeX, which would also join two hyphens or quotation marks into one sign."""
    escaped = re.sub(r"([-`',])(?=\1)|[!?](?=`)", r"\g<0>{}", text.translate(CONTROLS).translate(LATEX))
    return re.sub("[<>|≤≥~]+", lambda signs: f"${signs[0].translate(MATH)}$", escaped)


def html_text(text: str) -> str:
    """Escape text for HTML. In a notebook, what lies between two bare dollar signs would be set as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _latex_cell(text: str) -> str:
    """Escape a cell, and wrap a long label, which would push the numbers off the page."""
    if len(text) <= LONG_CELL:
        return _latex(text)
    breakable = re.sub(r"(:|\\_)", r"\1\\allowbreak{}", _latex(text))
    return rf"\parbox[t]{{0.36\linewidth}}{{\raggedright {breakable}\strut}}"


def _csv(rows: Sequence[Sequence[str]]) -> str:
    """Write rows as CSV. A cell that a spreadsheet would run as a formula gets a leading apostrophe."""
    lines = []
    for row in rows:
        safe = ["'" + cell if re.match(rf"\s*(?!{ESTIMATE}\Z)[=@+-]", cell) else cell for cell in row]
        line = io.StringIO()
        csv.writer(line, lineterminator="\r\n").writerow(safe)  # the writer quotes the characters of its line ending
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


class Table(SimpleTable):
    """Rows of text under an optional header. `aligns` has "l" or "r" for each column."""

    def __init__(self, rows: Sequence[Sequence[str]], header: Sequence[str] | None, aligns: str) -> None:
        self.rows, self.header, self.aligns = [list(row) for row in rows], list(header or ()), aligns
        super().__init__(self._all_rows())

    def _all_rows(self) -> list[list[str]]:
        return [self.header, *self.rows] if self.header else self.rows

    def as_text(self, width: int = 0, **_: Any) -> str:
        """Return the rows, spread to `width`, with a rule under the header."""
        rows = [[cell.translate(CONTROLS) for cell in row] for row in self._all_rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        spare = max(0, width - sum(widths) - 2 * (len(widths) - 1))
        stretch = [i for i, align in enumerate(self.aligns) if align == "r"] or [len(widths) - 1]
        for rank, i in enumerate(stretch):
            widths[i] += (spare + rank) // len(stretch)
        pads = [str.ljust if align == "l" else str.rjust for align in self.aligns]
        lines = ["  ".join(pad(cell, size) for pad, cell, size in zip(pads, row, widths, strict=True)) for row in rows]
        return "\n".join([lines[0], "-" * len(lines[0]), *lines[1:]] if self.header else lines)

    def as_html(self, **_: Any) -> str:
        """Return HTML with styles of its own, so that it keeps its look in a bare page or a word processor."""
        sides = ["left" if align == "l" else "right; white-space: nowrap" for align in self.aligns]

        def line(row: Sequence[str], tag: str, rule: str = "") -> str:
            styles = [f"text-align: {side}; padding: 0.1em 0.6em{rule}" for side in sides]
            cells = zip(styles, map(html_text, row), strict=True)
            return "<tr>" + "".join(f'<{tag} style="{style}">{cell}</{tag}>' for style, cell in cells) + "</tr>"

        style = "border-collapse: collapse; border-top: 1px solid; border-bottom: 1px solid; margin-bottom: 0.8em"
        head = [line(self.header, "th", "; border-bottom: 1px solid")] if self.header else []
        body = [line(row, "td") for row in self.rows]
        return "\n".join([f'<table class="simpletable" style="{style}">', *head, *body, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return a tabular, which needs the booktabs package, as statsmodels' tables do."""
        lines = [" & ".join(map(_latex_cell, row)) + r" \\" for row in self._all_rows()]
        if self.header:
            lines.insert(1, r"\midrule")
        lines = [rf"\begin{{tabular}}{{{self.aligns}}}", r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return _csv(self._all_rows())


def number(value: Any, error: float = 0.0) -> str:
    """Write four decimals, or scientific notation where those would hide both the value and its standard `error`."""
    if not isinstance(value, float):
        return str(value)
    if pd.isna(value):
        return ""
    visible = value == 0 or abs(value) >= 1e-3 or error >= 1e-3
    return f"{value:.4f}" if visible and abs(value) < 1e7 else f"{value:.2e}"


def frame_table(frame: pd.DataFrame, formats: dict[Any, str] | None = None, index: bool = True) -> Table:
    """Return a frame as a table. `formats` has a %-format for columns that `number` does not suit."""
    columns = [[str(label) for label in frame.index.get_level_values(i)] for i in range(frame.index.nlevels * index)]
    header = ["" if name is None else str(name) for name in frame.index.names[: len(columns)]]
    aligns = "l" * len(columns)
    errors = next((values for name, values in frame.items() if name in ERRORS and values.dtype.kind == "f"), None)
    for name, values in frame.items():
        style = (formats or {}).get(name)
        beside = [0.0] * len(frame) if errors is None or name == "pvalue" else errors
        columns.append(
            [
                style % cell if style and isinstance(cell, float) and cell == cell else number(cell, error)
                for cell, error in zip(values.tolist(), beside, strict=True)
            ]
        )
        header.append(str(name))
        aligns += "r" if values.dtype.kind in "iuf" else "l"
    return Table(list(zip(*columns, strict=True)), header, aligns)


class _Formats:
    """Writes a title, tables and notes as text, HTML, LaTeX or CSV."""

    title: str | None

    def _content(self) -> tuple[list[SimpleTable], list[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        tables, notes = self._content()
        width = max(78, *(len(line) for table in tables for line in table.as_text().splitlines()))
        lines = [self.title.center(width).rstrip()] if self.title else []
        for table in tables:
            lines += ["=" * width, table.as_text(width=width)]
        wrapped = [textwrap.fill(note, width, subsequent_indent="  ", break_on_hyphens=False) for note in notes]
        return "\n".join([*lines, "=" * width, *wrapped])

    def as_html(self) -> str:
        tables, notes = self._content()
        title = [f"<p><strong>{html_text(self.title)}</strong></p>"] if self.title else []
        text = "<br>\n".join(map(html_text, notes))
        return "\n".join([*title, *(table.as_html() for table in tables), f"<p>{text}</p>"])

    def as_latex(self, label: str = "") -> str:
        tables, notes = self._content()
        title = [rf"\begin{{center}}\textbf{{{_latex(self.title)}}}\end{{center}}"] if self.title else []
        text = "".join(f"\n\\noindent {_latex(note)}\n" for note in notes)
        anchor = [rf"\label{{{label}}}"] if label else []
        return "\n".join([*title, *anchor, *(table.as_latex_tabular() for table in tables), text])

    def as_csv(self) -> str:
        tables, notes = self._content()
        title = [_csv([[self.title]])] if self.title else []
        return "\n".join([*title, *(table.as_csv() for table in tables), _csv([[note] for note in notes])])


class Report(_Formats, summary.Summary):
    """What `summary()` methods return."""

    def __init__(self, title: str, tables: list[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.title, self.tables, self.extra_txt = title, tables, "\n".join(notes)

    def _content(self) -> tuple[list[SimpleTable], list[str]]:
        return self.tables, (self.extra_txt or "").splitlines()


class FrameReport(_Formats, summary2.Summary):
    """What `summary2()` and `summary_col` return: its tables are frames."""

    def _content(self) -> tuple[list[SimpleTable], list[str]]:
        tables = []
        for frame, settings in zip(self.tables, self.settings, strict=True):
            table = frame_table(frame, dict.fromkeys(frame.columns, settings["float_format"]), settings["index"])
            tables.append(table if settings["header"] else Table(table.rows, None, table.aligns))
        return tables, self.extra_txt


class Summarised:
    """Makes an object print, and show in a notebook, as its summary."""

    def summary(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
