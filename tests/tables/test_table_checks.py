"""What the reader refuses, and what it assumes and says."""

import numpy as np
import pandas as pd
import pytest

from bayescred.analysis.prices import read_contracts
from bayescred.errors import InputError
from bayescred.kinds.registry import read
from bayescred.pricing.discount_table import read_discount_curve
from bayescred.tables import limits
from bayescred.tables.ratings import order_ratings

RATES = "rating,horizon_years,cumulative_default_pct\n"
TRANCHES = "tenor_years,attach_pct,detach_pct,quote_type,upfront_pct,running_bp\n"
LOANS = "start_date,end_date,defaulted\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "t.csv").write_text(text, encoding=encoding)
        return path

    return save


REFUSED = [
    (RATES + "B,1,5\nB,2,4\n", "row 3.*B falls from 5% to 4%"),
    (RATES + "B,1,5\nB,2,104\n", "row 3.*above 100%"),
    (RATES + "B,1,-5\n", "row 2.*below 0"),
    (RATES + "B,1,5\nB,1,5\n", "row 3: duplicate of row 2"),
    (RATES + "B,1,5,25\n", "row 2.*more cells than the header"),
    (RATES + "B,1,0.5¹\n", "row 2.*not a number"),
    (RATES + 'B,1,"5\nB,2,6\n', "row 2.*quotation mark"),
    (RATES + "B,1,5\nb,2,6\n", "row 3.*also spelt 'B'"),
    (RATES + "B,101,5\n", "limit of 100 years"),
    (RATES, "no rows of data"),
    ("", "nothing in it"),
    ("rating,horizon_years\nB,1\n", "missing: cumulative_default_pct.*--column"),
    ("Rating,1,2\nA,0.01,0.02\nB,0.05,0.11\n", "no unit.*--unit"),
    ("year,rating,default rate\n2000,A,0.01\n", "no unit.*--unit"),
    ("tenor,spread\n5Y,0.8\n7Y,1.2\n", "no unit.*--unit"),
    ("Rating,1,2\nB,5%,0.11\n", "'0.11' has no unit, unlike other cells"),
    ("Year,A,B\n2000,4,40\n2001,0,71\n", "no unit.*--unit"),
    ("Rating,1Y,5Y\nB,350bp,420bp\n", "may be spreads.*--kind"),
    ("obligor,exposure,pd,ccy\na,5,0.1,USD\nb,5,0.1,JPY\n", "USD, JPY"),
    ("obligor,exposure,rating\na,5,A\nAcme Corp,,B\n", "row 3.*exposure is missing"),
    ("Rating,12,24,36\nB,5,11,15\n", "--time-unit"),
    ("Marginal default rates (%)\nRating,1,2\nB,5,6\n", "'marginal'"),
    ("Rating 1 2 3\nA 1.5 2.5\nB 4 5 6\n", "row 2.*fewer cells"),
    ("Rating,1,2\nB,5,6\n\nRating,1,2\nB,7,8\n", "A1:C2.*A4:C5.*--select block=1"),
    ("Rating,1,2,,Rating,3,4\nB,5,6,,A,7,8\n", "side by side.*--cells"),
    ("region," + RATES + "EU,B,1,5\nEU,B,2,6\nUS,B,1,4\nUS,B,2,7\n", "EU, US.*--select region=EU"),
    ("date,tenor,spread_bp\n2024-01-02,5,80\n2024-01-03,7,90\n", "2024-01-02, 2024-01-03.*--select"),
    ("tenor;spread_bp\n5;1.234\n", "'1.234'.*--decimal"),
    ("year,rating,obligors,defaults\n2000,A,10,1\n2001,A,10,11\n", "row 3.*more than the obligors"),
    ("year,rating,obligors,defaults\n2000,A,10.5,1\n", "row 2.*not a whole number"),
    ("time_years,defaulted\n1,0\n-2,1\n", "row 3.*negative"),
    ("time_years,defaulted,entry_years\n1,0,0\n2,1,3\n", "row 3.*after the exit"),
    ("time_years,defaulted\n1,\n2,1\n", "row 2.*left blank"),
    ("time_years,defaulted\n1,2\n", "row 2.*whether the loan defaulted"),
    (LOANS + "01/02/2020,03/04/2021,1\n", "row 2.*--date-order"),
    (LOANS + "2020-02-30,2021-01-01,1\n", "row 2.*not a date"),
    (LOANS + "2020-01-01,2019-01-01,1\n", "row 2.*before its start"),
    (LOANS + "2020-01-01,2021-01-01,1\n2020-01-01,,0\n", "row 3.*--end-date"),
    (TRANCHES + "5,3,7,spread,0,-9\n", "row 2.*negative or zero"),
    (TRANCHES + "5,3,7,spread,0,0\n", "row 2.*negative or zero"),
    (TRANCHES + "5,7,7,spread,0,90\n", "row 2.*not below the detachment"),
    (TRANCHES + "0,3,7,spread,0,90\n", "row 2.*tenor is zero"),
    (TRANCHES + "5,3,7,spread,0,90\n5,3,7,upfront,1,100\n", "row 3: duplicate of row 2"),
    (TRANCHES + "5,3,7,spread,4,90\n", "row 2.*has the upfront"),
    (TRANCHES + "5,3,7,index,0,90\n", "row 2.*0-100%"),
    (TRANCHES + "5,0,3,upfront,30,\n", "row 2.*--coupon"),
    ("tenor,tranche,bid,ask\n5,3-7,91,90\n", "row 2.*above the ask"),
    ("Tranche,5Y\n0-3,24.4\n3-7,90\n", "row 2.*upfront or a spread.*--coupon"),
    ("tenor_years,attach_pct,spread_bp\n5,3,90\n", "missing: attach_pct with detach_pct"),
    ("from,Baa,Ba,D\nBa,5,90,5\nBaa,98,9.5,0.5\n", "row 3.*Baa row.*108%"),
    ("from,A,B,D\nA,90,9,1\nB,5,90,5\n", "--unit count or --unit pct"),
    ("from,A,D,NR\nA,80.5,1,5\n", "A row.*86.5%"),
    ("obligor,exposure,pd\na,5,0.1\nb,-5,0.1\n", "row 3.*negative"),
    ("obligor,exposure,pd,w_a,w_b\na,5,0.1,0.7,0.4\n", "row 2.*weights add up to 1.1"),
    ("obligor,exposure,pd\na,5,0.1\nb,5,1.5\n", "row 3.*--unit pct"),
    ("obligor,exposure,pd\na,,0.1\n", "row 2.*exposure is missing"),
    ("obligor,exposure,pd\na,$5,0.1\nb,€5,0.1\n", "one currency"),
    ("obligor,exposure,pd (%),pd_sd\na,5,3,0.5\n", "row 2.*has none"),
    ("time,default,exposure,rating\n1,0,5,A\n", "default-times and portfolio.*--kind"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refusals_name_the_file_place_and_cause(text, message, saved):
    with pytest.raises(InputError, match=f"^t.csv.*{message}"):
        read(saved(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "fraction"}, "contradicts --unit"),
        ({"unit": "percent"}, "Choose from: pct"),
        ({"shet": "a"}, "Did you mean 'sheet'"),
        ({"sheet": "a"}, "not a workbook"),
        ({"cells": "top"}, "not a range"),
        ({"columns": {"rating": "Grade"}}, "Unknown header 'Grade'"),
        ({"select": {"rating": "Z"}}, "Select one of: AAA, AA"),
        ({"kind": "portfolio"}, "missing: exposure"),
    ],
)
def test_options_that_do_not_fit(options, message):
    with pytest.raises(InputError, match=message):
        read("sp-default-rates", **options)


def test_paths_that_hold_no_table(tmp_path):
    with pytest.raises(InputError, match="no such file.*cdx-2008"):
        read("cdx-2009")
    with pytest.raises(InputError, match="cannot be opened"):
        read(tmp_path)


def test_limits():
    grades = [f"G{n}" for n in range(limits.MAX_GRADES + 1)]
    with pytest.raises(InputError, match="201 grades"):
        read(pd.DataFrame({"rating": grades, "horizon_years": 1, "cumulative_default_pct": 2}))


def test_a_frame_is_pointed_at_by_its_index():
    with pytest.raises(InputError, match="DataFrame, row with index 7.*negative"):
        read(pd.DataFrame({"time_years": [1, -1], "defaulted": [True, False]}, index=[3, 7]))


def test_other_code_pages_need_their_name(saved):
    path = saved("name,tenor_years,spread_bp\nГазпром,5,300\n", "cp1251")
    with pytest.raises(InputError, match="row 2.*--encoding"):
        read(path)
    assert read(path, encoding="cp1251").frame["name"].tolist() == ["Газпром"]


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_decimal_option(decimal, value, saved):
    assert read(saved("tenor;spread_bp\n5;1.234\n"), decimal=decimal).frame["spread_bp"].tolist() == [value]


def test_missing_values_are_left_out_with_a_note(saved):
    table = read(saved("horizon_years,cumulative_default_pct,obligors\n1,2,500\n2,-,\n3,4,\n"))
    assert table.frame.to_numpy().tolist() == [["all", 1, 2, 500], ["all", 3, 4, 500]]
    assert 'named "all"' in table.notes[0] and "row 3" in table.notes[1]


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("2020-02-01,2021-03-04T10:00:00Z", {}),
        ("1 Feb 2020,4-Mar-21", {}),
        ('"February 1st, 2020",20210304', {}),
        ("01.02.2020,04.03.2021", {}),
        ("43862,44259", {}),
        ("1/2/2020,4/3/2021", {"date_order": "dmy"}),
        ("1/20/2020,2/20/2021", {}),
        ("2020-02-01,", {"end_date": "2021-03-04"}),
    ],
)
def test_times_from_dates(row, options, saved):
    assert read(saved(f"{LOANS}{row},0\n"), **options).frame.to_numpy().tolist() == [[397 / 365.25, 0]]


def test_a_default_date_ends_the_loan(saved):
    path = saved("Origination date,Default date\n2020-01-01,2020-01-31\n2020-01-01,\n")
    frame = read(path, end_date="2020-03-01").frame
    assert frame.to_numpy().tolist() == [[30 / 365.25, 1], [60 / 365.25, 0]]


def test_a_long_loan_file_is_read_exactly(tmp_path):
    rng = np.random.default_rng(1)
    loans = pd.DataFrame(
        {"time_years": rng.exponential(3, 50_000), "defaulted": rng.integers(2, size=50_000)}
    )
    loans.to_csv(tmp_path / "loans.csv", quoting=1)
    pd.testing.assert_frame_equal(read(tmp_path / "loans.csv").frame, loans, check_exact=True)


def test_bid_and_ask_negative_upfronts_and_maturity_dates(saved):
    text = "maturity,tranche,type,coupon,bid,ask\n20 Dec 2029,3-7,upfront,100,-3,-2\n"
    text += "20 Dec 2029,7-15,spread,,40,42\n"
    frame = read(saved(text)).frame
    assert frame.pop("tenor_years").isna().all()
    assert frame.to_numpy().tolist() == [
        [3, 7, "upfront", -2.5, 100, -3, -2, "2029-12-20"],
        [7, 15, "spread", 0, 41, 40, 42, "2029-12-20"],
    ]


def test_a_par_spread_beside_an_upfront_is_not_its_coupon(saved):
    path = saved("Tenor,0-3 spread,0-3 upfront\n5Y,864.68,30.09\n")
    assert read(path).frame.iloc[0, 3:].tolist() == ["spread", 0, 864.68]
    assert read(path, coupon=100).frame.iloc[0, 3:].tolist() == ["upfront", 30.09, 100]


def test_tidy_bids_and_asks_are_in_the_unit_of_their_quote(saved):
    rows = "5,3,7,upfront,,100,0.25,0.75\n5,15,30,spread,0,,3,4\n5,7,15,spread,0,9,,\n"
    frame = read(saved(TRANCHES.strip() + ",bid,ask\n" + rows)).frame
    np.testing.assert_array_equal(
        frame.iloc[:, 4:], [[0.5, 100, 0.25, 0.75], [0, 3.5, 3, 4], [0, 9, np.nan, np.nan]]
    )


def test_total_is_a_company_unless_it_closes_the_table(saved):
    frame = read(saved("obligor,exposure,pd\nTotal,5,0.1\nVinci,6,0.2\nTotal,11,0.3\n")).frame
    assert frame["exposure"].tolist() == [5, 6]


def test_contracts_need_no_quote(saved):
    path = saved(TRANCHES + "5,0,3,upfront,,500\n5,3,7,spread,,\n")
    quotes = read_contracts(path).frame[["upfront_pct", "running_bp"]]
    np.testing.assert_array_equal(quotes, [[np.nan, 500], [0, np.nan]])
    with pytest.raises(InputError, match="no quote"):
        read(path)
    assert read_contracts(saved("tenor,tranche\n6,4-8%\n")).frame.iloc[0, :4].tolist() == [6, 4, 8, "spread"]


def test_a_sector_column_becomes_weights(saved):
    frame = read(saved("exposure,rating,sector\n5,A,us\n6,B,eu\n")).frame
    assert list(frame) == ["obligor", "exposure", "rating", "w_us", "w_eu"]
    assert frame.to_numpy().tolist() == [["1", 5, "A", 1, 0], ["2", 6, "B", 0, 1]]


def test_discount_curves(saved):
    curve = read_discount_curve(saved("Tenor,Zero rate\n5Y,3%\n6M,-0.2%\n"))
    np.testing.assert_allclose(curve, [[0.5, np.exp(0.001)], [5, np.exp(-0.15)]])
    factors = pd.DataFrame({"time_years": [0, 1], "discount_factor": [1, 0.97]})
    assert read_discount_curve(factors).to_numpy().tolist() == [[1, 0.97]]
    with pytest.raises(InputError, match="no unit"):
        read_discount_curve(saved("tenor,zero_rate\n5,3\n"))
    with pytest.raises(InputError, match="no possible discount factor"):
        read_discount_curve(saved("tenor,discount_factor\n5,97\n"))


@pytest.mark.parametrize(
    "scale",
    ["AAA AA+ AA AA- A BBB- BB B+ CCC/C D", "Aaa Aa1 Aa3 A2 Baa1 Ba3 B1 Caa1 Ca-C", "Aaa Baa B Caa-C"],
)
def test_agency_scales_are_ordered(scale):
    assert order_ratings(sorted(scale.split()))[0] == scale.split()


def test_other_scales_keep_the_given_or_stated_order():
    assert order_ratings(["E", "A", "B"])[0] == ["E", "A", "B"]
    assert order_ratings(["A", "B"], stated=["B", "C", "A"])[0] == ["B", "A"]
    with pytest.raises(InputError, match="leaves out B"):
        order_ratings(["A", "B"], stated=["A"])
