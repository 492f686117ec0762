"""Published tables and files as their authors saved them. They may not be shipped, so they lie outside."""

import pandas as pd
import pytest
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
