"""The one model of a table: cells of text, of which some know their number. It prints as text, HTML, LaTeX and CSV.

statsmodels' own class does not escape HTML, and escapes only part of LaTeX; this subclass does both.
"""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any, Self

from statsmodels.iolib.table import SimpleTable

LONG_CELL, LONG_HEADER = 36, 18  # characters
# Line breaks, tabs and the like, and what XML cannot hold.
CONTROLS = dict.fromkeys([*range(32), 0x7F, 0x85, 0x2028, 0x2029, *range(0xD800, 0xE000), 0xFFFE, 0xFFFF], " ")
LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\\": r"\textbackslash{}", "^": r"\textasciicircum{}"}
)
MATH = str.maketrans({"≤": r"\le", "≥": r"\ge", "~": r"\sim"})
NUMBER = r"[+-]?([\d.]+(e[+-]?\d+)?|inf)"
ESTIMATE = rf"{NUMBER}( \(({NUMBER}, {NUMBER}|fixed)\))?\**"  # with its interval and stars, if it has any


class Numeric(str):
    """The text of a cell that shows numbers, and so is no label. If it shows just one, `value` is that, unrounded."""

    value: float | None

    def __new__(cls, text: str, value: float | None = None) -> Self:
        cell = super().__new__(cls, text)
        cell.value = value
        return cell

    @classmethod
    def read(cls, cell: Any) -> Any:
        """Return text that is just a number as one, and anything else as it is. This is not for labels."""
        is_number = type(cell) is str and re.fullmatch(r" *-?(0|[1-9]\d{0,14})(\.\d+)?", cell)
        return cls(cell, float(cell)) if is_number else cell


def one_line(text: str) -> str:
    """Return text with a space for each control character, and numbers without their padding."""
    return (text.strip() if isinstance(text, Numeric) else text).translate(CONTROLS)


def latex_text(text: str) -> str:
    """Escape text for LaTeX, which would also join two hyphens or quotation marks into one sign."""
    escaped = re.sub(r"([-`',])(?=\1)|[!?](?=`)", r"\g<0>{}", text.translate(CONTROLS).translate(LATEX))
    return re.sub("[<>|≤≥~]+", lambda signs: f"${signs[0].translate(MATH)}$", escaped)


def html_text(text: str) -> str:
    """Escape text for HTML. In a notebook, what lies between two bare dollar signs would be set as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _latex_cell(text: str) -> str:
    """Escape a cell, and wrap a long label, which would push the numbers off the page."""
    if len(text) <= LONG_CELL:
        return latex_text(text)
    breakable = re.sub(r"([:+]|\\_)", r"\1\\allowbreak{}", latex_text(text))
    return rf"\parbox[t]{{0.36\linewidth}}{{\raggedright {breakable}\strut}}"


def _latex_header(text: str, align: str) -> str:
    """Escape a column's name, and stack the words of a long one, which would widen its column."""
    lines = textwrap.wrap(text, LONG_HEADER, break_long_words=False, break_on_hyphens=False)
    stacked = r"\\".join(rf"\strut {latex_text(line)}" for line in lines)
    return rf"\shortstack[{align}]{{{stacked}}}" if len(lines) > 1 else _latex_cell(text)


def _reads_as_formula(cell: str) -> bool:
    return not isinstance(cell, Numeric) and bool(re.match(rf"(?! *{ESTIMATE}\Z)\s*[=@+-]", cell))


def csv_text(rows: Sequence[Sequence[str]]) -> str:
    """Write rows as CSV. A cell that a spreadsheet would run as a formula gets a leading apostrophe."""
    lines = []
    for row in rows:
        safe = ["'" + cell if _reads_as_formula(cell) else cell for cell in row]
        line = io.StringIO()
        csv.writer(line, lineterminator="\r\n").writerow(safe)  # the writer quotes the characters of its line ending
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


class Table(SimpleTable):
    """Rows of text under an optional header. `aligns` has "l" or "r" for each column."""

    def __init__(self, rows: Sequence[Sequence[str]], header: Sequence[str] | None, aligns: str) -> None:
        self.rows, self.header, self.aligns = [list(row) for row in rows], list(header or ()), aligns
        super().__init__(self.all_rows())

    @classmethod
    def of(cls, table: SimpleTable) -> Self:
        """Return the cells of one of statsmodels' tables."""
        return cls([[str(cell) for cell in row] for row in table.data], None, "l" * len(table.data[0]))

    def all_rows(self) -> list[list[str]]:
        """Return the header, if there is one, and then the rows."""
        return [self.header, *self.rows] if self.header else self.rows

    def as_text(self, width: int = 0, **_: Any) -> str:
        """Return the rows, spread to `width`, with a rule under the header."""
        rows = [[cell.translate(CONTROLS) for cell in row] for row in self.all_rows()]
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
        lines = [" & ".join(map(_latex_cell, row)) + r" \\" for row in self.rows]
        if self.header:
            lines = [" & ".join(map(_latex_header, self.header, self.aligns)) + r" \\", r"\midrule", *lines]
        lines = [rf"\begin{{tabular}}{{{self.aligns}}}", r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        return csv_text(self.all_rows())
