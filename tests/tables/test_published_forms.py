"""Tables as they are published, pasted and exported."""

import pytest
from texts import read_text, refusal_of, rows_of

from bayescred.cli import main

BAA_AND_BA = [
    [grade, t, x]
    for grade, xs in {"Baa": [0.21, 0.62, 1.14], "Ba": [1.1, 2.9, 5.2]}.items()
    for t, x in enumerate(xs, 1)
]
ROWS = "Baa 0.21 0.62 1.14\nBa 1.10 2.90 5.20\n"


@pytest.mark.parametrize(
    "text",
    [
        f"Rating Year 1 Year 2 Year 3\n{ROWS}",
        f"Rating Year 1 Year 2 Year 3\n{ROWS}Inv-Grade 0.15 0.45 0.85\n"
        "Spec-Grade 3.5 7.2 10.8\nAll Rated 1.4 2.9 4.3\n",
        f"Average Cumulative Default Rates: 1990–2022\n\n(%) Year One Year Two Year Three\n{ROWS}",
        f"Credit rating 1 Year 2 Years 3 Years\n{ROWS}* Rates are in percent, as of 31 December 2022\n",
        f"Rating 1st year 2nd year 3rd year\n{ROWS}Data cover the years from 1990\n",
        f"Yr 1 Yr 2 Yr 3\n{ROWS}",
        f"1 2 3\n{ROWS}",
        "Horizon Baa Ba\nYear 1 0.21 1.10\nYear 2 0.62 2.90\nYear 3 1.14 5.20\n",
        "Rating,One-year,Two-year,Three-year*\nBaa†,0.21,0.62,1.14*\nBa,1.10,2.90,5.20\n",
        "Rating,Year 1,Year 2\nBaa,0.21,0.62\nBa,1.10,2.90\nRating,Year 3\nBaa,1.14\nBa,5.20\n",
        "Rating,1,2\nBaa,0.21,0.62\nBa,1.10,2.90\n\nTable 4, continued\nRating,3\nBaa,1.14\nBa,5.20\n",
        ",1,2\nBaa,0.21,0.62\nBa,1.10,2.90\n,3,4\nBaa,1.14,\nBa,5.20,\n",
        "Rating Year 1 Year 2\nBaa 0.21 0.62\nBa 1.10 2.90\n\nRating Year 3\nBaa 1.14\nBa 5.20\n",
        "Rating,1,2,3,,ask Ann,\nBaa,0.21,0.62,1.14,,4,5\nBa,1.10,2.90,5.20,,,7\n,,,,,8,9\n",
    ],
)
def test_one_table_however_it_was_printed(text):
    assert rows_of(text) == BAA_AND_BA


def test_horizons_in_two_blocks_are_one_table_and_an_error_finds_its_block():
    first = (
        "Rating,Year 1,Year 2,Year 3\nBaa,0.21,0.62,1.14\nBa,1.10,2.90,5.20\nRating,Year 4,Year 5,Year 6\n"
    )
    assert [row[2] for row in rows_of(f"{first}Baa,1.5,2.0,2.5\nBa,7,9,11\n")[6:]] == [
        1.1,
        2.9,
        5.2,
        7,
        9,
        11,
    ]
    assert "row 6, column 'Year 5'" in refusal_of(f"{first}Baa,1.5,2.0,2.5\nBa,7,x,11\n")
    assert "several tables" in refusal_of("Europe\nRating,1,2\nB,1.5,2\n\nAsia\nRating,3,4\nB,3.5,4\n")


def test_a_row_of_data_is_never_taken_for_the_header():
    message = refusal_of("Klasse;I;II;III\nSonstige;0,15;0,45;0,85\nB;3,5;7,2;10,8\n")
    assert "row 1" in message and "--column" in message


def test_a_matrix_with_a_footnote():
    table = read_text(
        "From/To A B Default WR*\nA 90.00% 5.00% 1.00% 4.00%\n"
        "B 5.00% 85.00% 4.00% 6.00%\n\nWR = Withdrawn rating\n"
    )
    assert table.frame.iloc[3].tolist() == ["A", "WR", 1, 4] and "Set aside as text: row 5" in table.notes[0]


@pytest.mark.parametrize("default", ["D", "Default"])
def test_sizes_beside_a_matrix_make_it_counts(default):
    text = f"Rating,Obs,A,B,{default}\nA,200,0.90,0.09,0.01\nB,100,0.10,0.85,0.05\n"
    assert list(read_text(text).frame["count"]) == [180, 18, 2, 10, 85, 5]
    assert list(read_text(text, ignore="Obs").frame["probability_pct"]) == [90, 9, 1, 10, 85, 5]
    assert sum(read_text(text.replace("200", "7")).frame["count"][:3]) == 7


def test_migration_counts_by_segment():
    text = "Segment,Rating,Rating12,N\nSME,AA,AA,40\nSME,AA,A,3\nSME,A,A,50\n"
    counts = [["AA", "AA", 1, 40], ["AA", "A", 1, 3], ["A", "A", 1, 50]]
    assert rows_of(text + "Big,A,D,1\n", select={"Segment": "SME"}) == counts
    assert "--select Segment=SME" in refusal_of(text + "Big,A,D,1\n")
    assert "row 1" in (message := refusal_of(text.replace("Rating12", "Later"))) and "--column" in message


VENDOR = (
    "Date,Ticker,Tier,Ccy,DocClause,Spread1y,Spread5y,Recovery\n"
    "26-Sep-17,ABC,SNRFOR,EUR,MM14,0.10%,0.40%,40%\n26-Sep-17,ABC,SUBLT2,EUR,MM14,0.30%,1.00%,20%\n"
    "26-Sep-17,XYZ,SNRFOR,USD,XR14,0.20%,0.70%,40%\n"
)


def test_a_vendors_tiers_are_chosen_and_never_mixed():
    assert "--select Tier=SNRFOR" in refusal_of(VENDOR)
    assert [row[2] for row in rows_of(VENDOR, select={"Tier": "SNRFOR"})] == [10, 40, 20, 70]
    assert "--select ccy=EUR" in refusal_of("name,ccy,tenor,spread_bp\nA,EUR,1,50\nA,USD,5,90\n")


def test_the_first_refusal_names_every_option():
    message = refusal_of(VENDOR.replace("0.", "0.00").replace("0%,", "0,").replace("1.00", "0.01"))
    assert "--select Tier=SNRFOR" in message and "--unit fraction" in message


def test_odd_headers_and_scribbles():
    assert len(rows_of("Tenor,Attachment,Detachment,Market_Spread_bps\n5Y,0,3,800\n5Y,3,7,200\n")) == 2
    counts = "cohort_year,n_issuers,spec_defaults,ig_defaults,default_year\n"
    counts += "2001,1200,15,2,2002\n2002,1300,11,0,2003\n"
    assert "--column defaults=" in refusal_of(counts)
    assert rows_of(counts, columns={"defaults": "spec_defaults"})[0] == [2001, "all", 1200, 15]
    scribbled = "Company,1 Yr,5 Yr,,8M,,\nAbc,20,45,,9M,3.5,3.4\nXyz,60,150,,10M,3.4,3.3\n"
    assert rows_of(scribbled) == [["Abc", 1, 20], ["Abc", 5, 45], ["Xyz", 1, 60], ["Xyz", 5, 150]]


def test_a_spread_beside_a_coupon_is_quoted_unless_it_is_said_to_be_par():
    text = "name,tenor_years,spread_bp,coupon\nA,5,250,100\n"
    assert rows_of(text) == [["A", 5, 250, 100]] and "--spreads par" in read_text(text).notes[-1]
    assert rows_of(text, spreads="par") == rows_of(text.replace("spread_", "par_spread_")) == [["A", 5, 250]]
    assert "--coupon 100" in refusal_of("tenor,quoted_spread_bp\n5,250\n")


def test_a_books_rows_that_count_loans_are_refused():
    text = "obligor,exposure,pd,count\na,5,0.1,20\nb,5,0.1,1\n"
    assert "--ignore count" in refusal_of(text) and len(rows_of(text, ignore=["count"])) == 2


def test_check_says_which_columns_it_used_and_which_not(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("Term,Spread (bp),Desk\n5,80,x\n")
    assert main(["check", str(tmp_path / "t.csv")]) == 0
    told = capsys.readouterr().err
    assert "Columns used: 'Term', 'Spread (bp)'." in told and "Columns not used: 'Desk'." in told
