"""Reports for Word, Excel and Great Tables, read back from what was written."""

import csv
import io
import pickle
import sys
from html.parser import HTMLParser
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import draw, fit, with_dropout
from statsmodels.genmod.cov_struct import OrdinalIndependence
from statsmodels.iolib.table import SimpleTable

from statsmodels_wts import compare_gee, dropout_weights, impute, select, summary_col

DATA = draw(clusters=40, visits=3)
LEFT = with_dropout(DATA)
LABELS = ["=1+1", "<b>", "*a*", "bell\x07", "#N/A", "007", "12", "{{m^2}}", "&amp;"]


def imputed():
    return impute("y ~ g", "id", LEFT, time="time", m=2, thin=1, seed=0, cov_struct="exchangeable", progress=False)


REPORTS = {
    "fit": lambda: fit(DATA).summary(),
    "summary2": lambda: fit(DATA).summary2(float_format="%8.2f"),
    "columns": lambda: summary_col([fit(DATA), fit(DATA, "y ~ g")], stars=True, info_dict={"N": lambda r: r.nobs}),
    "intervals": lambda: summary_col(fit(DATA, "y ~ C(g)"), intervals=True, reference_rows=True),
    "prediction": lambda: fit(DATA).get_prediction(by="g").summary(),
    "contrast": lambda: fit(DATA).contrast("g", by="time", scale="difference").summary(),
    "effects": lambda: fit(DATA).get_margeff().summary(),
    "bootstrap": lambda: fit(DATA).bootstrap(20, seed=0, progress=False).summary(),
    "selection": lambda: select("y ~ x + g", "id", DATA, cov_structs="exchangeable").summary(),
    "comparison": lambda: compare_gee(fit(DATA), OrdinalIndependence()).summary(),
    "dropout": lambda: dropout_weights("y", "id", LEFT, time="time", response="y").summary(),
    "imputations": lambda: imputed().summary(),
    "pool": lambda: imputed().pool().summary(),
    "tipping point": lambda: imputed().tipping_point("g", [0, -1], where={"g": 1}).summary(),
}


def csv_rows(report):
    """The report's title, rows and notes as its CSV has them, without empty cells."""
    rows = ([cell.strip() for cell in row if cell.strip()] for row in csv.reader(io.StringIO(report.as_csv())))
    return [row for row in rows if row]


def word_rows(file):
    rows = []
    for block in docx.Document(file).iter_inner_content():
        rows += [[cell.text for cell in row.cells] for row in block.rows] if hasattr(block, "rows") else [[block.text]]
    return [[cell for cell in row if cell] for row in rows if any(row)]


def as_shown(cell):
    """A cell as Excel shows it."""
    if cell.data_type != "n":
        return cell.value
    style = cell.number_format.replace('"', "")
    digits = style.strip("()*")
    decimals = len(digits.partition("E")[0].partition(".")[2])
    return style.replace(digits, f"{cell.value:.{decimals}{'e' if 'E' in digits else 'f'}}")


def excel_rows(file):
    sheet = openpyxl.load_workbook(file).active
    rows = ([as_shown(cell) for cell in row if cell.value is not None] for row in sheet.iter_rows())
    return [row for row in rows if row]


class Page(HTMLParser):
    """The text of each row of a table, and the tags that it uses."""

    def __init__(self, table):
        super().__init__()
        self.rows, self.tags, self.inside = [], set(), False
        self.feed(table.as_raw_html())
        self.rows = [[cell.strip() for cell in row if cell.strip()] for row in self.rows]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self.inside = True

    def handle_endtag(self, tag):
        self.inside &= tag not in ("td", "th")

    def handle_data(self, data):
        if self.inside:
            self.rows[-1][-1] += data


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("kind", REPORTS)
def test_every_report_has_the_same_cells_in_every_format(kind):
    report = pickle.loads(pickle.dumps(REPORTS[kind]()))
    expected = csv_rows(report)
    report.to_word(word := io.BytesIO())
    report.to_excel(excel := io.BytesIO())
    assert word_rows(word) == expected
    assert excel_rows(excel) == expected
    page = Page(report.to_gt())
    notes = " ".join(row[0] for row in page.rows if len(row) == 1)
    assert sum(len(row) > 1 for row in page.rows) > 1
    for row in expected:
        assert row in page.rows or all(cell in notes for cell in row)


@pytest.mark.slow
def test_excel_holds_the_numbers_of_the_frame_unrounded(clean):
    contrast = clean.contrast("g", by="time", scale="mean")
    contrast.summary().to_excel(file := io.BytesIO())
    sheet = pd.read_excel(file, header=2, nrows=4, dtype=object)
    assert list(sheet["time"]) == ["0", "1", "2", "3"]
    assert_allclose(sheet.iloc[:, 2:].astype(float), contrast.summary_frame(), rtol=1e-15)

    table = summary_col(clean, "%.2f", stars=True, info_dict={"N": lambda results: str(results.nobs)})
    table.tables[0] = table.tables[0].rename(index={"x": "Dose"})
    table.to_excel(file := io.BytesIO())
    sheet = openpyxl.load_workbook(file).active
    assert [sheet["A2"].value, sheet["B2"].number_format, sheet["B14"].value] == ["Dose", '0.00"***"', None]
    assert_allclose(
        [sheet[f"B{row}"].value for row in (2, 3, 12)], [clean.params["x"], clean.bse["x"], clean.nobs], 1e-15
    )


def test_a_cell_that_the_user_changed_is_written_as_changed(clean):
    table = summary_col(clean, cutpoints=False)
    table.tables[0].iloc[0, 0], table.tables[0].iloc[2, 0] = "=A1", "0.5"
    table.to_excel(file := io.BytesIO())
    sheet = openpyxl.load_workbook(file).active
    assert [(sheet[name].value, sheet[name].data_type) for name in ("B2", "B4")] == [("=A1", "s"), (0.5, "n")]


@pytest.mark.slow
def test_a_table_that_the_user_added_is_written_too(clean):
    report = clean.contrast("g").summary()
    report.tables.append(SimpleTable([["Site", "Leeds"]]))
    report.to_word(file := io.BytesIO())
    assert ["Site", "Leeds"] in word_rows(file)


@pytest.mark.slow
@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text(clean, label):
    shown = label.replace("\x07", " ")
    table = summary_col(clean, model_names=[label], cutpoints=False)
    table.add_title(label)
    table.add_text(label)
    table.tables[0] = table.tables[0].rename(index={"x": label})
    for report, count in (table, 4), (clean.summary(xname={"x": label}, title=label), 2):
        report.to_word(word := io.BytesIO())
        assert sum(row.count(shown) for row in word_rows(word)) == count
        report.to_excel(excel := io.BytesIO())
        cells = [cell for row in openpyxl.load_workbook(excel).active.iter_rows() for cell in row]
        assert [cell.data_type for cell in cells if cell.value == shown] == ["s"] * count
        page = Page(report.to_gt())
        assert sum(row.count(shown.strip()) for row in page.rows) == count
        assert not page.tags & {"b", "em", "sup"}


def test_several_reports_go_into_one_document(clean):
    document = docx.Document()
    document.add_paragraph("Results")
    clean.contrast("g").summary().to_word(document)
    summary_col(clean).to_word(document)
    assert document.paragraphs[0].text == "Results"
    assert [table.cell(1, 0).text for table in document.tables] == ["1 vs 0", "x"]
    for table in document.element.body.xpath("w:tbl"):
        rows = table.xpath("w:tr")
        assert [bool(row.xpath("w:trPr/w:tblHeader")) for row in rows] == [True] + [False] * (len(rows) - 1)
        ruled = [number for number, row in enumerate(rows) if row.xpath("w:tc/w:tcPr/w:tcBorders/w:bottom")]
        assert ruled == [0, len(rows) - 1]
        assert rows[0].xpath("w:tc/w:tcPr/w:tcBorders/w:top")
    estimate, column = (table.cell(1, 1).paragraphs[0] for table in document.tables)
    assert estimate.alignment.name == "RIGHT"
    assert column.paragraph_format.tab_stops[0].alignment.name == "DECIMAL"


@pytest.mark.slow
def test_sheets_get_names_that_excel_allows(clean):
    report = clean.contrast("g").summary()
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        pd.DataFrame({"a": [1]}).to_excel(writer, sheet_name="Mine")
        for name in None, None, "mine", "'a/b:c[1]?*\\'", "History", "":
            report.to_excel(writer, name)
    assert pd.ExcelFile(file).sheet_names == [
        *["Mine", "Contrast of g Odds ratio", "Contrast of g Odds ratio (2)"],
        *["mine (2)", "a b c 1", "History (2)", "Table"],
    ]
    with pd.ExcelWriter(file, engine="openpyxl", mode="a", if_sheet_exists="replace") as writer:
        report.to_excel(writer, "Mine")
        for _ in range(2):
            report.to_excel(writer, "x" * 40)
    book = openpyxl.load_workbook(file)
    assert book["Mine"]["A1"].value == report.title
    assert book.sheetnames[-1] == "x" * 31


@pytest.mark.parametrize("method", ["to_word", "to_excel"])
def test_a_write_that_fails_leaves_the_file_whole(clean, tmp_path, monkeypatch, method):
    def full_disk(path, content):
        with path.open("wb") as file:
            file.write(content[:100])
        raise OSError("No space left on device")

    write, path = getattr(clean.contrast("g").summary(), method), tmp_path / "table"
    write(path)
    before = path.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="No space"):
        write(str(path))
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("method", "module", "package"),
    [
        ("to_word", "docx", "python-docx"),
        ("to_excel", "openpyxl", "openpyxl"),
        ("to_gt", "great_tables", "great_tables"),
    ],
)
def test_a_missing_library_is_named(clean, monkeypatch, method, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install {package}.*statsmodels-wts\[tables\]"):
        getattr(clean.summary(), method)(*[io.BytesIO()] * (method != "to_gt"))


@pytest.mark.slow
def test_great_tables_can_format_the_numbers_anew(clean):
    rows = Page(clean.summary().to_gt().fmt_number("coef", decimals=7)).rows
    assert next(row[1] for row in rows if row[0] == "x") == f"{clean.params['x']:.7f}"
    assert any(f"No. Observations: {clean.nobs};" in row[0] for row in rows)


def test_a_table_that_was_cut_down_keeps_its_unrounded_numbers():
    results = fit(DATA)
    report = summary_col(results)
    report.tables[0] = report.tables[0].iloc[2:4]
    report.to_excel(file := io.BytesIO())
    numbers = [cell for row in openpyxl.load_workbook(file).active.values for cell in row if isinstance(cell, float)]
    assert_allclose(numbers, [results.params["g"], results.bse["g"]], rtol=1e-14)
