"""Workbooks, Parquet files and DataFrames keep their types."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from odfdo import Cell, Document, Row, Table

import bayescred as bc

DAY = datetime.date(2018, 1, 1)


def workbook(path, rows, shown=None, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in list(book.active.columns)[-1][1:] if shown else ():
        cell.number_format = shown
    edit(book.active)
    book.save(path := path / "book.xlsx")
    return path


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(old, new, content) if "sheet1" in name else content)
    return path


@pytest.mark.parametrize(
    ("shown", "factor"),
    [
        ("0.00_%", 1),
        ("0.00;-0.00;0%", 1),
        ('0.00"%"', 1),
        ("[>1]0%;0.00", 1),
        ("0.00%_);(0.00%)", 100),
        ("[<1]0%;0", 100),
    ],
)
def test_only_a_percent_sign_that_shows_scales_a_cell(shown, factor, tmp_path):
    rates = [0.05, 0.13, 0.22]
    path = workbook(tmp_path, [["horizon_years", "cumulative_default_pct"], *enumerate(rates, 1)], shown)
    np.testing.assert_allclose(bc.read(path).frame["cumulative_default_pct"], factor * np.array(rates))


def test_timestamps_alone_lose_no_survivor(tmp_path):
    frame = pd.DataFrame(
        {"start_date": pd.Timestamp(DAY), "default_date": pd.to_datetime([None, "2019-01-01", None, None])}
    )
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.parquet", frame + pd.Timedelta(hours=9)):
        assert bc.read(source, end_date="2022-01-01").frame.round().to_numpy().tolist() == [
            [4, 0],
            [1, 1],
            [4, 0],
            [4, 0],
        ]


@pytest.mark.parametrize(
    "years",
    [
        pd.period_range("2001", periods=3, freq="Y"),
        pd.period_range("2001", periods=3, freq="Y").asfreq("M"),
        pd.period_range("2001", periods=3, freq="Y").asfreq("D"),
        pd.date_range("2001", periods=3, freq="YE"),
    ],
)
def test_periods_are_years_of_the_calendar(years):
    rates = {"default_rate_pct": [1.5, 2.5, 3.5]}
    for frame in (pd.DataFrame({"year": years} | rates), pd.DataFrame(rates, index=years)):
        table = bc.read(frame)
        assert (table.kind, list(table.frame["year"])) == ("annual-rates", [2001, 2002, 2003])


def test_numbers_are_never_taken_for_thousands_and_text_may_be():
    frame = pd.DataFrame({"tenor_years": [1, 3, 5], "spread_bp": [1.234, "2,5", "1.234"]})
    assert list(bc.read(frame, decimal=",").frame["spread_bp"]) == [1.234, 2.5, 1234]


def test_ordered_categories_order_the_grades():
    rating = pd.Categorical(["weak", "strong"], ["strong", "weak"], ordered=True)
    frame = pd.DataFrame({"rating": rating, "horizon_years": 1, "cumulative_default_pct": [5, 1]})
    assert list(bc.read(frame).frame["rating"]) == ["strong", "weak"]


def test_a_formula_needs_its_saved_value(tmp_path):
    def loans():
        return workbook(
            tmp_path, [["start_date", "default_date", "remark"], [DAY, "=A2+365"], [DAY, None, "x"]]
        )

    for empty in (b"<v/>", b"<v>0</v>"):
        with pytest.raises(
            bc.InputError, match="cell B2.*formula with no saved value.*Open the workbook.*save"
        ):
            bc.read(rewritten(loans(), rb"<v ?/>|<v></v>", empty), end_date="2022-01-01")
    saved = rewritten(loans(), rb"<v ?/>|<v></v>", b"<v>43466</v>")
    assert list(bc.read(saved, end_date="2022-01-01").frame["defaulted"]) == [1, 0]
    blank = rewritten(loans(), b'<c r="B2"', b'<c t="str" r="B2"')
    assert list(bc.read(blank, end_date="2022-01-01").frame["defaulted"]) == [0, 0]


def test_a_merged_date_stands_for_its_rows_in_a_workbook_of_any_size(tmp_path):
    rows = [["start_date", "default_date"], [DAY, DAY.replace(2019)], [DAY, None], [DAY, None]]
    path = workbook(tmp_path, rows, edit=lambda sheet: sheet.merge_cells("B2:B3"))
    small = bc.read(path, end_date="2022-01-01").frame
    large = bc.read(
        rewritten(path, b"<sheetData>", b"<sheetData>" + b" " * 11_000_000), end_date="2022-01-01"
    ).frame
    assert list(small["defaulted"]) == list(large["defaulted"]) == [1, 1, 0]


def test_a_bare_day_counts_from_the_workbooks_own_epoch(tmp_path):
    def mac(sheet):
        sheet.parent.epoch = openpyxl.utils.datetime.MAC_EPOCH

    path = workbook(tmp_path, [["start_date", "default_date"], [41639, None]], edit=mac)
    assert bc.read(path, end_date="2022-01-01").frame["time_years"][0] == pytest.approx(4, abs=0.01)


def test_companies_whose_names_start_like_totals_are_kept():
    names = ["TotalEnergies", "National Gypsum", "Sumitomo"]
    assert (
        list(bc.read(pd.DataFrame({"obligor": names, "exposure": 5, "pd": 0.01})).frame["obligor"]) == names
    )


RATES = [["Rating", "Horizon", "Cumulative default"], ["B", 1, 0.045], [None, 2, 0.0975]]


def test_xls_with_percent_formats_merged_labels_and_dates(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    rates, loans = book.add_sheet("Rates"), book.add_sheet("Loans")
    for i, row in enumerate(RATES):
        rates.write(i, 1, row[1])
        rates.write(i, 2, row[2], xlwt.easyxf(num_format_str="0.0%"))
    rates.write(0, 0, "Rating")
    rates.write_merge(1, 2, 0, 0, "B")
    for j, (header, day) in enumerate({"start_date": DAY, "default_date": DAY.replace(2019)}.items()):
        loans.write(0, j, header)
        loans.write(1, j, day, xlwt.easyxf(num_format_str="mm/dd/yy"))
    book.save(path := tmp_path / "book.xls")
    assert bc.read(path, sheet="rates").frame.to_numpy().tolist() == [["B", 1, 4.5], ["B", 2, 9.75]]
    assert bc.read(path, sheet=2).frame.to_numpy().tolist() == [[365 / 365.25, 1]]
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(bc.InputError, match="not a complete"):
        bc.read(path)


def test_ods_with_percent_formats_merged_labels_and_empty_rows_to_the_edge(tmp_path):
    document, sheet = Document("spreadsheet"), Table("Rates")
    sheet.set_values(RATES)
    for i in (1, 2):
        sheet.set_cell((2, i), Cell(RATES[i][2], cell_type="percentage"))
    sheet.set_span("A2:A3")
    sheet.append_row(Row(width=3, repeated=1_000_000))
    document.body.clear()
    document.body.append(sheet)
    document.save(path := tmp_path / "book.ods")
    assert bc.read(path).frame.to_numpy().tolist() == [["B", 1, 4.5], ["B", 2, 9.75]]
