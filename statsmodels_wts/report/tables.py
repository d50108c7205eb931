"""Reports: a title, tables and notes, which every format writes with the labels kept as text."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2

from .export import excel, gt, word
from .grid import Numeric, Table, csv_text, html_text, latex_text
from .words import plain

ERRORS = ("se", "std err", "Std. Err.")  # the names of a column of standard errors


def _cell(value: Any, style: str | None, error: float) -> str:
    """Write a value, and a float in the %-format `style`.

    By default a float has four decimals, or scientific notation where those would hide both it and its standard error.
    """
    if isinstance(value, str):
        return value
    if not isinstance(value, float):
        return Numeric(str(value), value) if type(value) is int else str(value)
    if pd.isna(value):
        return ""
    visible = value == 0 or abs(value) >= 1e-3 or error >= 1e-3
    return Numeric((style or ("%.4f" if visible and abs(value) < 1e7 else "%.2e")) % value, value)


def _labels(values: pd.Index) -> list[str]:
    """Write labels, and a computed one such as the mean of a bin to 7 digits, if that keeps them apart."""
    whole = [str(value) for value in values]
    short = [plain(value) if isinstance(value, float) and len(str(value)) > 15 else str(value) for value in values]
    return short if len(set(short)) == len(set(whole)) else whole


def frame_table(frame: pd.DataFrame, formats: dict[Any, str] | None = None, index: bool = True) -> Table:
    """Return a frame as a table. `formats` has a %-format for columns that four decimals do not suit."""
    columns = [_labels(frame.index.get_level_values(i)) for i in range(frame.index.nlevels * index)]
    header = ["" if name is None else str(name) for name in frame.index.names[: len(columns)]]
    aligns = "l" * len(columns)
    errors = next((values for name, values in frame.items() if name in ERRORS and values.dtype.kind == "f"), None)
    for name, values in frame.items():
        style = (formats or {}).get(name)
        beside = [0.0] * len(frame) if errors is None or name == "pvalue" else errors
        columns.append([_cell(value, style, error) for value, error in zip(values.tolist(), beside, strict=True)])
        header.append(str(name))
        aligns += "r" if values.dtype.kind in "iuf" else "l"
    return Table(list(zip(*columns, strict=True)), header, aligns)


class _Formats:
    """Writes a title, tables and notes as text, HTML, LaTeX or CSV, or for Word, Excel or Great Tables."""

    title: str | None

    def _content(self) -> tuple[list[Table], list[str]]:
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
        title = [rf"\begin{{center}}\textbf{{{latex_text(self.title)}}}\end{{center}}"] if self.title else []
        text = "".join(f"\n\\noindent {latex_text(note)}\n" for note in notes)
        anchor = [rf"\label{{{label}}}"] if label else []
        return "\n".join([*title, *anchor, *(table.as_latex_tabular() for table in tables), text])

    def as_csv(self) -> str:
        tables, notes = self._content()
        title = [csv_text([[self.title]])] if self.title else []
        return "\n".join([*title, *(table.as_csv() for table in tables), csv_text([[note] for note in notes])])

    def _for_export(self) -> tuple[str, list[Table], list[str]]:
        """Return the title, tables and notes, with any table of statsmodels that a user has added as one of ours."""
        tables, notes = self._content()
        ours = [each if isinstance(each, Table) else Table.of(each) for each in tables]
        return self.title or "", ours, notes

    def to_word(self, file: Any) -> None:
        """Write the title, the tables and the notes for Word. This needs the extra ``tables``.

        Parameters
        ----------
        file : path, binary file or python-docx Document
            Where to write. A file at the path is replaced once the new one is whole. A Document gains the report at its
            end, so that several can go into one.

        Examples
        --------
        >>> import docx
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> report = ordinal_wts("y ~ trt", "id", datasets.load_arthritis()).fit().contrast("trt").summary()
        >>> report.to_word(document := docx.Document())
        >>> document.tables[0].cell(1, 0).text
        '2 vs 1'
        """
        word.write(*self._for_export(), file)

    def to_excel(self, file: Any, sheet_name: str | None = None) -> None:
        """Write the title, the tables and the notes to a sheet for Excel. This needs the extra ``tables``.

        A cell that is one number holds it unrounded, and shows it as the report does. A label is always text.

        Parameters
        ----------
        file : path, binary file or pandas ExcelWriter
            Where to write. A file at the path is replaced once the new one is whole. An ExcelWriter, whose engine must
            be "openpyxl", gains a sheet.
        sheet_name : str, optional
            By default the title. It is cut to 31 characters, those that Excel forbids become spaces, and a name that
            is taken gets a number.

        Examples
        --------
        >>> import io, pandas as pd
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> report = ordinal_wts("y ~ trt", "id", datasets.load_arthritis()).fit().summary()
        >>> report.to_excel(file := io.BytesIO(), "Fit")
        >>> pd.ExcelFile(file).sheet_names
        ['Fit']
        """
        excel.write(*self._for_export(), file, sheet_name)

    def to_gt(self) -> Any:
        """Give the report as a table of Great Tables, to style further. This needs the extra ``tables``.

        Returns
        -------
        great_tables.GT
            The table of the estimates, with the title. What the other tables say goes into its notes.

        Examples
        --------
        >>> from statsmodels_wts import datasets, ordinal_wts
        >>> table = ordinal_wts("y ~ trt", "id", datasets.load_arthritis()).fit().summary().to_gt()
        >>> page = table.fmt_number(["coef", "std err"], decimals=2).as_raw_html()
        """
        return gt.table(*self._for_export())


class Report(_Formats, summary.Summary):
    """What `summary()` methods return."""

    def __init__(self, title: str, tables: list[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.title, self.tables, self.extra_txt = title, tables, "\n".join(notes)

    def _content(self) -> tuple[list[Table], list[str]]:
        return self.tables, (self.extra_txt or "").splitlines()


def _if_text(cell: Any) -> str:
    return cell if isinstance(cell, str) else ""


class FrameReport(_Formats, summary2.Summary):
    """What `summary2()` and `summary_col` return: its tables are frames."""

    _cells: Sequence[Sequence[Any]] = ()  # of the first table, with their numbers, which a frame of text cannot hold

    def add_cells(self, rows: list[list[Any]], index: list[Any] | None = None, header: list[Any] | None = None) -> None:
        """Add the first table, from cells of text."""
        self._cells, texts = rows, [[str(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
        frame = pd.DataFrame(np.array(texts, dtype=object).reshape(len(rows), len(header or rows[0])), index, header)
        self.add_df(frame, index=index is not None, header=header is not None, align="l")

    def _with_numbers(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give the first table's cells their numbers back. One that the user has changed keeps its digits."""
        now, made = frame.to_numpy(dtype=object), np.array(self._cells, dtype=object)
        by_text = {cell: cell for cell, count in Counter(map(_if_text, made.flat)).items() if count == 1 and cell}
        cells = np.frompyfunc(lambda cell: by_text.get(_if_text(cell), cell), 1, 1)(now)  # these may have moved
        cells = np.where(now == made, made, cells) if now.shape == made.shape else cells
        return pd.DataFrame(np.frompyfunc(Numeric.read, 1, 1)(cells), frame.index, frame.columns, dtype=object)

    def _content(self) -> tuple[list[Table], list[str]]:
        tables: list[Table] = []
        for frame, settings in zip(self.tables, self.settings, strict=True):
            frame = self._with_numbers(frame) if self._cells and not tables else frame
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
