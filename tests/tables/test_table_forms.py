"""Each kind of table gives the same frame in whatever form it was saved."""

import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayescred.errors import InputError
from bayescred.kinds.registry import read
from bayescred.tables.table import Table

TIDY = {
    "default-rates": "rating,horizon_years,cumulative_default_pct\n"
    "AA,1,0\nAA,2,0.07\nAA,5,0.125\nB,1,4.5\nB,2,9.75\nB,5,21\n",
    "cohort-counts": "year,rating,obligors,defaults\n"
    "2000,A,1741,4\n2000,B,812,40\n2001,A,1800,0\n2001,B,790,71\n",
    "annual-rates": "year,rating,default_rate_pct\n2000,A,0.323\n2000,B,4.382\n2001,A,0\n2001,B,2.68\n",
    "default-times": "time_years,defaulted,rating,entry_years\n1.5,1,A,0\n2.25,0,B,0.5\n3,0,A,0\n",
    "tranche-quotes": "tenor_years,attach_pct,detach_pct,quote_type,upfront_pct,running_bp\n"
    "5,0,3,upfront,24.38,500\n5,3,7,spread,0,90\n5,0,100,index,0,35\n"
    "7,0,3,upfront,40.44,500\n7,3,7,spread,0,1209.5\n7,0,100,index,0,45\n",
    "cds-quotes": "name,tenor_years,spread_bp\nNestlé,0.5,14.44\nNestlé,5,24.5\nNA,0.5,1114.5\nNA,5,1224\n",
    "migration": "from_rating,to_rating,horizon_years,probability_pct\n"
    "A,A,1,90.5\nA,B,1,9.25\nA,D,1,0.25\nB,A,1,5\nB,B,1,85.5\nB,D,1,9.5\n",
    "portfolio": "obligor,exposure,lgd,pd,pd_sd,w_us,w_eu\n"
    "007,358475,0.45,0.03,0.015,1,0\nBolt Ltd,1089819.5,0.6,0.1,0.05,0.25,0.75\n",
}


def expected(kind):
    frame = pd.read_csv(io.StringIO(TIDY[kind]), keep_default_na=False, dtype={"obligor": str})
    counts = ("year", "obligors", "defaults", "defaulted")
    return frame.astype({name: float for name in frame.select_dtypes("number") if name not in counts})


def european(text):
    return text.replace(",", ";").replace(".", ",")


def headers_as_words(text):
    header, rows = text.split("\n", 1)
    words = header.replace("_pct", " (%)").replace("_bp", " [bps]").replace("_years", " in years")
    return words.replace("_", " ").upper() + "\n" + rows


SAVED = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "excel-unicode": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
    "european": lambda text: european(text).encode("cp1252"),
    "title-and-notes": lambda text: f"Our table\nDate:,2024-01-31\n\n{text},,\nSource: S&P, 2024\n".encode(),
    "headers-as-words": lambda text: headers_as_words(text).encode(),
    "quoted": lambda text: "\r".join(
        '"' + row.replace(",", '", "') + '"' for row in text.splitlines()
    ).encode(),
    "total-row": lambda text: f"{text}Total,,99\n".encode(),
    "markdown": lambda text: "".join(
        f"| {row.replace(',', ' | ')} |\n" for row in text.splitlines()
    ).encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("kind", TIDY)
def test_text_forms(kind, form, path):
    path.write_bytes(SAVED[form](TIDY[kind]))
    table = read(path)
    assert (table.kind, table.source) == (kind, "table.csv")
    assert_frame_equal(table.frame, expected(kind), check_exact=True)


@pytest.mark.parametrize("kind", TIDY)
def test_frames_parquet_and_workbooks(kind, tmp_path):
    frame = expected(kind)
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_excel(tmp_path / "t.xlsx", startrow=2, startcol=1)
    for source in (frame, frame.set_index(frame.columns[0]), tmp_path / "t.parquet", tmp_path / "t.xlsx"):
        assert_frame_equal(read(source).frame, expected(kind), check_exact=True)
    assert_frame_equal(frame, expected(kind))


KEPT = [
    (
        "default-rates",
        "Default rates (%)\n\nRating,1,2,5\nAA,0,0.07,0.125\nB,4.5,9.75,21\nAll rated,1,2,3\n",
        {},
    ),
    ("default-rates", ",Year 1,Year 2,Year 5\nAA,0%,0.07%,0.125%\nB,4.5%,9.75%,21%\n", {}),
    ("default-rates", "Horizon,AA,B,Investment grade\n12M,0,4.5,1\n24M,0.07,9.75,1\n60M,0.125,21,1\n", {}),
    ("default-rates", "Years,0,1,2,5\nAA,0,0,0.07,0.125\nB,0,4.5,9.75,21\n", {}),
    ("default-rates", "Grade,5Y,2Y,1Y\nAA,0.00125,0.0007,0\nB,0.21,0.0975,0.045\n", {"unit": "fraction"}),
    ("default-rates", "Grade,12,24,60\nAA,0,7,12.5\nB,450,975,2100\n", {"unit": "bp", "time_unit": "months"}),
    ("default-rates", "Rating 1 2 5\nAA 0,00 0,07 0,125\nB 4,5 9,75 21\nSpeculative grade 3 4 5\n", {}),
    ("default-rates", "Rating,1,2,5\nAA,0,0.07,0.125\nRating,1,2,5\nB,4.5,9.75,21\n", {}),
    ("default-rates", "Rating,1,2,5,7\nAA,0,0.07,0.125,–\nB,4.5,9.75,21,N/A\n", {}),
    (
        "default-rates",
        "EU\nRating,1,2\nAA,1,2\n\nUS\nRating,1,2,5\nAA,0,0.07,0.125\nB,4.5,9.75,21\n",
        {"select": {"block": "US"}},
    ),
    (
        "default-rates",
        "Klasse,Jahre,Quote\nAA,1,0\nAA,2,0.07\nAA,5,0.125\nB,5,21\nB,2,9.75\nB,1,4.5\n",
        {"columns": {"rating": "Klasse", "horizon_years": "jahre", "cumulative_default_pct": "Quote"}},
    ),
    (
        "cohort-counts",
        'Year,Aobligors,Adefaults,Bobligors,Bdefaults\n2000,"1,741",4,812,40\n2001,"1,800",0,790,71\n',
        {},
    ),
    (
        "cohort-counts",
        ";A;;B;\nYear;Issuers;Defaults;Issuers;Defaults\n2000;1.741;4;812;40\n2001;1.800;0;790;71\n",
        {},
    ),
    ("annual-rates", "Year; A ; B \n2000;0,323;4,382\n2001;0;2,68\nMean;0,1;3,5\n", {}),
    ("annual-rates", "Rating,2000,2001\nA,0.323,0\nB,4.382,2.68\n", {}),
    (
        "default-times",
        "Duration,Status,Grade,Entry\nmonths,,,months\n18,Default,A,0\n27,paid,B,6\n36,no,A,0\n",
        {},
    ),
    (
        "tranche-quotes",
        'Tranche,5Y,7Y\n0-3%,24.38%,40.44%\n3–7%,90,"1,209.5"\nIndex,35,45\n',
        {"coupon": 500},
    ),
    (
        "tranche-quotes",
        "Tranche,5Y,7Y\n0-0.03,24.38% + 500bp,40.44% + 500bp\n0.03-0.07,90bp,1209.5bp\n0-1,35bp,45bp\n",
        {},
    ),
    (
        "tranche-quotes",
        "Tenor,0-3 upfront,0-3 running,3-7,Index\n5Y,24.38,500,90,35\n7Y,40.44,500,1209.5,45\n",
        {},
    ),
    (
        "tranche-quotes",
        "Maturity,Attachment,Detachment,Upfront,Spread\n5Y,0,0.03,24.38%,500\n5Y,0.03,0.07,,90\n5Y,0,1,,35\n"
        "7Y,0,0.03,40.44%,500\n7Y,0.03,0.07,0,1209.5\n7Y,0,1,,45\n",
        {},
    ),
    ("cds-quotes", "Ticker,6 Mo,5 Yr\nNestlé,14.44,24.5\nNA,1 114.5,1'224\n", {}),
    ("cds-quotes", "CDS spreads in percent\nTenor,Nestlé,NA\n6M,0.1444,11.145\n5Y,0.245,12.24\n", {}),
    ("migration", "One-year transitions\nFrom/To,A,B,D,Total\nA,90.5,9.25,0.25,100\nB,5,85.5,9.5,100\n", {}),
    ("migration", ",A,B\nA,0.905,0.05\nB,0.0925,0.855\nD,0.0025,0.095\n", {}),
    (
        "portfolio",
        'Borrower,EAD,Recovery,PD,PD sd,Weight US,Weight EU\n007,"$358,475",55%,3%,1.5%,100%,0\n'
        'Bolt Ltd,"$1,089,819.50",40%,10%,5%,25%,75%\n',
        {},
    ),
]


@pytest.mark.parametrize(("kind", "text", "options"), KEPT, ids=lambda value: str(value)[:24])
def test_tables_as_people_keep_them(kind, text, options, path):
    path.write_text(text, encoding="utf-8")
    table = read(path, **options)
    assert table.kind == kind
    assert_frame_equal(table.frame, expected(kind), check_exact=True)
    assert table.notes


def test_pivoted_frames():
    tidy = expected("default-rates")
    wide = tidy.pivot(index="rating", columns="horizon_years", values="cumulative_default_pct")
    for frame in (wide, wide.T, wide.rename_axis(index=None, columns=None)):
        assert_frame_equal(read(frame).frame, tidy)


def test_percent_formatted_cells_sheets_and_ranges(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Rates")
    for row in (["Rating", 1, 2, 5], ["AA", 0, 0.0007, 0.00125], ["B", 0.045, 0.0975, 0.21]):
        sheet.append(row)
    for row in sheet["B2:D3"]:
        for cell in row:
            cell.number_format = "0.0%"
    book.save(path := tmp_path / "book.xlsx")
    assert_frame_equal(read(path).frame, expected("default-rates"), check_exact=True)
    assert read(path, cells="A1:C2").frame["cumulative_default_pct"].tolist() == [0, 0.07]
    book.copy_worksheet(sheet)["C3"] = "soon"
    book.save(path)
    with pytest.raises(InputError, match="'Rates', sheet 'Rates Copy'.*--sheet"):
        read(path)
    with pytest.raises(InputError, match="cell C3.*'soon' is not a number"):
        read(path, sheet="rates copy")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="not a complete xlsx"):
        read(path)


def test_merged_label_cells(tmp_path):
    tidy = expected("default-rates")
    tidy.set_index(["rating", "horizon_years"]).to_excel(tmp_path / "merged.xlsx")
    assert_frame_equal(read(tmp_path / "merged.xlsx").frame, tidy)


def test_a_table_and_a_bundled_name():
    table = read("sp-default-rates")
    assert (table.source, table.frame.shape, table.notes) == ("sp-default-rates", (70, 3), ())
    assert read(table) is table


@pytest.mark.parametrize("seed", range(4))
def test_damaged_tables_give_a_result_or_an_input_error(seed, path):
    rng = random.Random(seed)
    samples = [(text, {}) for text in TIDY.values()] + [(text, options) for _, text, options in KEPT]
    samples.append(("start,end,default date\n15/01/2019,20 Mar 2020,\n2019-02-03,,2021-01-01\n", {}))
    junk = [
        *',;\t\n"%-.0 \0é',
        "",
        "",
        "NA",
        "1e999",
        "-1",
        "inf",
        "1,234",
        "Total",
        "5Y",
        "3-7",
        "\n\n",
        "٣",
        "{}",
    ]
    outcomes = set()
    for _ in range(50):
        text, options = rng.choice(samples)
        rows = [row.split(",") for row in text.splitlines()]
        for _ in range(rng.randint(1, 3)):
            row = rng.choice(rows)
            at, action = rng.randrange(len(row)), rng.randrange(6)
            if action < 2:
                row[at] = rng.choice(junk if action else rng.choice(rows))
            elif action == 2:
                row[at] += rng.choice(junk)
            elif action == 3:
                rows.insert(rng.randrange(len(rows)), list(row))
            else:
                filler = [rng.choice(junk)] if action == 4 else []
                rows = [rows[0][:at] + rows[0][at : at + len(filler)] + rows[0][at + 1 :] or [""]] + [
                    other[:at] + filler + other[at + 1 :] or [""] for other in rows[1:]
                ]
        data = "\n".join(map(",".join, rows)).encode()
        path.write_bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.15 else data)
        try:
            table = read(path, **options)
        except InputError as error:
            assert "table.csv" in str(error)
            outcomes.add(InputError)
        else:
            numbers = table.frame.select_dtypes("number").drop(columns=["bid", "ask"], errors="ignore")
            assert len(numbers) and np.isfinite(numbers.to_numpy(float)).all(), data
            outcomes.add(type(table))
    assert outcomes == {Table, InputError}


def test_cds_bids_and_asks_are_kept_beside_their_mid(path):
    text = (
        "Name;Tenor;Bid;Ask\nNestlé;6M;14,44;14,44\nNestlé;5Y;24;25\nNA;6M;1.114;1.115\nNA;5Y;1.220;1.228\n"
    )
    path.write_text(text, encoding="utf-8")
    sides = {"bid": [14.44, 24, 1114, 1220], "ask": [14.44, 25, 1115, 1228]}
    assert_frame_equal(read(path).frame, expected("cds-quotes").assign(**sides), check_exact=True)
