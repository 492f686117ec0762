"""Published tables and files as their authors saved them. They may not be shipped, so they lie outside."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from places import PUBLIC

from bayescred.errors import InputError
from bayescred.kinds.registry import read

DATA = PUBLIC.parent
PUBLIC, SAVED = DATA / "public", DATA / "as-saved"
pytestmark = pytest.mark.skipif(
    not SAVED.is_dir(), reason="the third-party tables in ../shared/data are absent"
)


@pytest.mark.parametrize(
    "pattern", ["*default-rates*", "*default-counts*", "cdx-hy*", "itraxx*[0-9].csv", "cds-curves*"]
)
def test_tidy_files_come_back_unchanged(pattern):
    assert (paths := list(PUBLIC.glob(pattern)))
    for path in paths:
        table = read(path)
        assert_frame_equal(table.frame, pd.read_csv(path), check_dtype=False, check_like=True)
        assert not table.notes


@pytest.mark.parametrize(
    ("name", "options", "tidy"),
    [
        ("S&P*.xlsx", {"sheet": "no adjust"}, "sp-1981-2023-global-default-rates.csv"),
        ("SFEMoodydefault.csv", {}, "moodys-annual-default-rates-1920-2014.csv"),
        ("CDX_NA_IG_S7_SPREADS.csv", {}, "cds-curves-cdx-ig7-constituents.csv"),
    ],
)
def test_saved_files_equal_their_tidy_copies(name, options, tidy):
    assert_frame_equal(
        read(next(SAVED.glob(name)), **options).frame, read(PUBLIC / tidy).frame, check_exact=True
    )


def test_cerep_export_gives_its_counts_over_three_years():
    frame = read(SAVED / "cerepJCRA.csv").frame.set_index(["from_rating", "to_rating"])
    assert frame.loc["A", "AA"].tolist() == [3, 21]
    assert frame["count"].sum() == 599


def test_crp_portfolio():
    frame = read(SAVED / "portfolio.csv").frame
    assert frame.iloc[1].tolist() == ["NAME2", 1089819, 0.60766498, "8", 0, 1, 0]


def test_cdx_time_series_needs_a_date():
    with pytest.raises(InputError, match="2024-11-19, 2024-11-20"):
        read(SAVED / "cdx_timeseries.csv")
    frame = read(SAVED / "cdx_timeseries.csv", select={"date": "2024-11-19"}).frame
    assert frame.query("tenor_years == 10 and detach_pct == 3")["running_bp"].tolist() == [1036.23]


def test_three_tables_on_one_sheet_need_a_range():
    path = SAVED / "CDX_DATA (1).xlsx"
    with pytest.raises(InputError, match="several tables.*--cells"):
        read(path)
    assert read(path, cells="B2:L8").frame["running_bp"][:3].tolist() == [524.43, 52.94, 21.62]
    assert read(path, cells="B13:N138").frame["name"].nunique() == 125


NEEDED = {
    "S&P Global Corporate Average Cumulative Default Rates.xlsx": {"sheet": "no adjust"},
    "CDX_DATA (1).xlsx": {"cells": "B2:L8"},
    "cdx_timeseries.csv": {"select": {"Date": "2024-11-19"}},
    "rating_data_raw.csv": {"kind": "default-times"},
    "PDYear.csv": {"select": {"Segment": "CU", "Aging": 0}, "unit": "fraction", "time_unit": "months"},
    "refPD.csv": {"unit": "fraction", "time_unit": "months"},
    "monthlyODR.csv": {"select": {"Segment": "CU"}, "horizon": 1},
    "adsfcr_pit_ttc.csv": {"select": {"Period": 1}},
    "markit_cds_30Jun2016.csv": {"select": {"Tier": "SNRFOR"}, "unit": "fraction"},
}


def saved(name):
    """The file as it is read, and as pandas has it."""
    raw = pd.read_csv(SAVED / name, skiprows=2 * name.startswith("markit"))
    return read(SAVED / name, **NEEDED.get(name, {})).frame, raw


def test_every_saved_file_needs_only_what_its_first_message_names():
    for path in SAVED.iterdir():
        assert len(read(path, **NEEDED.get(path.name, {})).frame)
        if options := NEEDED.get(path.name):
            with pytest.raises(InputError) as caught:
                read(path)
            flags = [f"--{name.replace('_', '-')}" for name in options]
            flags += [f"--select {name}={value}" for name, value in options.get("select", {}).items()]
            assert [flag for flag in flags if flag not in str(caught.value)] == []


def test_saved_curves():
    frame, raw = saved("PDYear.csv")
    vintages = raw.query("Segment == 'CU' and Aging == 0")
    pooled = 100 * vintages["N"] @ vintages.iloc[:, 4:] / vintages["N"].sum()
    assert_allclose(frame.iloc[:, 1:], np.c_[np.arange(1, 61) / 12, pooled, [vintages["N"].sum()] * 60])
    frame, raw = saved("refPD.csv")
    assert_allclose(frame["cumulative_default_pct"], 100 * raw.iloc[:, 1:].to_numpy().ravel())


def test_saved_counts():
    frame, raw = saved("monthlyODR.csv")
    assert_allclose(frame.iloc[:, 2:], raw.query("Segment == 'CU' and Monthkey % 12 == 1")[["N", "Bad"]])
    for name in ("lowDefaultRating.csv", "adsfcr_rs.csv"):
        frame, raw = saved(name)
        assert frame.iloc[:, 1:].to_numpy().tolist() == raw.iloc[:, :3].to_numpy().tolist()
    frame, raw = saved("adsfcr_pit_ttc.csv")
    first = raw[raw["Period"] == "1"]
    assert_allclose(frame["count"], first.iloc[:, 3:].mul(first["Obs"], axis=0).round().to_numpy().ravel())


def test_saved_cds_exports():
    frame, raw = saved("markit_cds_30Jun2016.csv")
    spreads = raw.query("Tier == 'SNRFOR'").filter(like="Spread").to_numpy().ravel()
    assert_allclose(frame["spread_bp"], 1e4 * spreads[~np.isnan(spreads)])
    frame, raw = saved("cdx_constituents_multi_tenor.csv")
    assert_allclose(frame["spread_bp"], raw.loc[:, "6 Mo":"10 Yr"].to_numpy().ravel())
    assert_allclose(frame[["recovery", "running_bp"]][::8], raw[["Recovery rate", "Running Spread"]])


def test_the_saved_rating_history_against_a_plain_walk():
    times, raw = saved("rating_data_raw.csv")
    raw = raw.assign(day=pd.to_datetime(raw["Date"], dayfirst=True), last=raw["Rating"] == "D")
    raw = raw.sort_values(["CustomerId", "day", "last"]).drop_duplicates(["CustomerId", "day"], keep="last")
    spells, moves, end = [], Counter(), raw["day"].max()
    for _, rows in raw.groupby("CustomerId"):
        events, opened = list(zip(rows["day"], rows["Rating"], strict=True)), None
        for day, rating in [*events, (end, "NR")]:
            if rating not in ("D", "NR"):
                opened = opened or (day, rating)
            elif opened:
                spells.append([(day - opened[0]).days / 365.25, int(rating == "D"), opened[1]])
                opened = None
        for year in range(2000, 2006):
            start, stop = pd.Timestamp(year, 1, 1), pd.Timestamp(year + 1, 1, 1)
            held = ["NR", *(rating for day, rating in events if day <= start)][-1]
            during = [held, *(rating for day, rating in events if start < day <= stop)]
            moves[held, "D" if "D" in during else during[-1]] += held not in ("D", "NR")
    assert times.to_numpy().tolist() == spells
    counts = read(SAVED / "rating_data_raw.csv", kind="migration").frame.query("count > 0")
    assert counts.set_index(["from_rating", "to_rating"])["count"].to_dict() == +moves
    cohorts = read(SAVED / "rating_data_raw.csv", kind="cohort-counts").frame
    assert cohorts["obligors"].sum() == moves.total()
    assert cohorts["defaults"].sum() == sum(count for (_, to), count in moves.items() if to == "D")


def test_moodys_baa_row_is_refused_and_the_other_studies_read():
    path = PUBLIC / "transition-matrices.csv"
    with pytest.raises(InputError, match="Baa row.*108.23%"):
        read(path, select={"study": "moodys_1970_2012"})
    studies = ("sp_1981_2016", "sp_1981_2016_notched", "jlt1997_sp_1981_1991")
    assert [len(read(path, select={"study": study}).frame) for study in studies] == [504, 306, 56]


def test_counts_spreads_and_portfolios():
    assert read(PUBLIC / "sp-2000-transition-counts.csv").frame["count"][0] == 208
    assert read(PUBLIC / "cds-curve-unicredit-2017-01-23.csv", unit="fraction").frame["spread_bp"][0] == 63
    assert len(read(PUBLIC / "creditriskplus-csfp-portfolios.csv", select={"example": "1C"}).frame) == 40
