"""Panels, grouped rows, vintages, monthly counts and rating histories."""

import numpy as np
import pandas as pd
import pytest
from texts import read_text, refusal_of, rows_of

import bayescred as bc

PANEL = "id,time,default\n1,1,0\n1,2,0\n1,3,1\n2,1,0\n2,2,0\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PANEL, {}),
        (PANEL + "1,4,0\n", {}),
        (PANEL.replace("id,time", "Kreditnummer,time"), {"columns": {"id": "Kreditnummer"}}),
        (
            "loan_id,months_on_book,status\nx,12,current\nx,24,current\nx,36,default\n"
            "y,12,current\ny,24,paid\ny,36,paid\n",
            {},
        ),
        ("id,year,default\n1,2011,0\n1,2012,0\n1,2013,1\n2,2015,0\n2,2016,0\n", {}),
        ("id,time,default\n1,1,1\n1,2,1\n1,3,1\n2,1,0\n2,2,0\n", {}),
        ("id,entry_years,time_years,default\n1,0,0.5,0\n1,0.5,3,1\n2,0,2,0\n", {}),
    ],
)
def test_a_panels_rows_are_one_loan(text, options):
    assert rows_of(text, **options) == [[3, 1], [2, 0]]


def test_a_panels_last_period_may_be_short():
    assert rows_of("id,time_years,default\n1,1,0\n1,1.3,1\n2,1,0\n2,1.8,0\n3,0.7,1\n") == [
        [1.3, 1],
        [1.8, 0],
        [0.7, 1],
    ]


def test_panels_that_look_like_other_tables():
    rows = "".join(f"{k},2019-12-31,2020-{m:02}-01,\n" for k in "ab" for m in (1, 2, 3))
    text = f"Kreditnummer,start_date,date,default_date\n{rows}"
    assert "--column id=Kreditnummer" in refusal_of(text, end_date="2021-01-01")
    text = "obligor,date,rating,default\n"
    text += "7,2019-12-31,B,0\n7,2020-12-31,B,1\n8,2019-12-31,B,0\n8,2020-12-31,B,0\n"
    assert rows_of(text, kind="cohort-counts") == [[2020, "B", 2, 1]]


def test_a_panel_with_origination_enters_late():
    text = "id,time,orig_time,default_time,payoff_time\n"
    text += "1,25,20,0,0\n1,26,20,0,0\n1,27,20,1,0\n2,25,22,0,0\n2,26,22,0,1\n"
    assert rows_of(text, columns={"defaulted": "default_time"}) == rows_of(text) == [[7, 1, 4], [4, 0, 2]]
    for origin in ("", "30"):
        assert "row 2, column 'orig_time'" in refusal_of(text.replace("25,20", f"25,{origin}"))


def test_a_panel_of_dates_is_aged_and_cut():
    rows = [
        f"{i},2019-12-31,{day:%Y-%m-%d},{int(i == 1 and day.month == 6)}"
        for i in (1, 2)
        for day in pd.date_range("2020-01-31", periods=6, freq="ME")
    ]
    text = "\n".join(["loan_id,origination_date,reporting_date,default_flag", *rows])
    np.testing.assert_allclose(rows_of(text), [[182 / 365.25, 1], [182 / 365.25, 0]], atol=1e-6)
    np.testing.assert_allclose(rows_of(text, end_date="2020-04-15"), [[106 / 365.25, 0]] * 2, atol=1e-6)
    np.testing.assert_allclose(rows_of(text, ignore="origination_date"), [[0.5, 1], [0.5, 0]], atol=0.004)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (PANEL.replace("id,", "Kreditnummer,"), "--column id=Kreditnummer"),
        ("id,time,default\n1,5,0\n1,6,1\n2,1,0\n2,2,0\n", "--column time_years=time"),
        ("customer_id,time_years,default\n1,2,0\n1,3,1\n2,5,0\n3,4,0\n4,1,1\n", "--ignore customer_id"),
        ("id,time,default\n1,1,0\n1,1,1\n", "--ignore id"),
        (
            "id,start_date,end_date,default\n1,2020-01-01,2021-01-01,0\n1,2020-01-01,2022-01-01,1\n",
            "--ignore id",
        ),
        ("year,obligors,defaults,weight\n2020,100,1,2\n", "--ignore weight"),
        ("time_years,defaulted,segment\n1,1,SME\n2,0,Retail\n", "--column rating=segment"),
        ("time_years,defaulted,weight\n1,1,0.5\n2,0,2\n", "--ignore weight"),
        ("time_years,defaulted,survey_weight\n1,1,1\n2,0,20\n", "--column count=survey_weight"),
        ("id,time_years,defaulted,n_accounts\n1,1,1,2\n2,2,0,1\n", "--ignore n_accounts"),
        ("time_years,defaulted,count\n1,1,20000000\n", "the limit is 10,000,000"),
        ("month,obligors,defaults\n2020-01,1000,3\n2020-02,1010,4\n", "--horizon 1m"),
        ("Vintage,1,2,3\n2020Q1,0.1%,0.2%,0.3%\n2020Q2,0.1%,0.3%,\n", "--time-unit"),
        ("id,date,rating\n1,2020-01-01,A\n1,2021-01-01,D\n", "--kind migration"),
    ],
)
def test_what_would_change_the_answer_is_refused_with_its_option(text, option):
    assert option in refusal_of(text)


@pytest.mark.parametrize("header", ["count", "N", "Number of loans", "weight"])
def test_grouped_rows_stand_for_their_loans(header):
    frame = read_text(
        f"time_years,defaulted,{header},rating\n1,1,20,B\n2,1,30,B\n3,1,25,B\n3,0,925,B\n"
    ).frame
    assert (len(frame), frame["defaulted"].mean()) == (1000, 0.075)


def test_nothing_is_known_after_the_end_date():
    text = "start_date,end_date,defaulted\n2020-01-01,2021-01-01,1\n2020-01-01,,0\n2020-01-01,2024-01-01,1\n"
    table = read_text(text + "2020-01-01,2030-01-01,0\n2023-01-01,,0\n", end_date="2022-01-01")
    assert table.frame.round(2).to_numpy().tolist() == [[1, 1], [2, 0], [2, 0], [2, 0]]
    assert "2 loans run past --end-date" in " ".join(table.notes)
    assert "row 5" in refusal_of(text + "2020-01-01,,paid\n", end_date="2022-01-01")
    assert "no dates" in refusal_of(PANEL, end_date="2022-01-01")


@pytest.mark.parametrize(
    "ends",
    [
        "maturity_date\n2020-01-01,,2021-01-01",
        "term_months\n2020-01-01,,12",
        "payoff_date\n2020-01-01,,2021-01-01",
    ],
)
def test_a_loan_is_not_observed_after_it_has_ended(ends):
    assert rows_of(f"start_date,default_date,{ends}\n", end_date="2024-01-01")[0] == pytest.approx(
        [1, 0], abs=0.003
    )


@pytest.mark.parametrize("day", ["15/01/2020", '"Jan 15, 2020"', "2020-01-15 00:00:00"])
def test_a_loan_with_only_its_start_is_no_remark(day):
    text = f"start_date,default_date\n{day},2021-01-15\n{day},\n{day},\n"
    assert [row[1] for row in rows_of(text, end_date="2022-01-15")] == [1, 0, 0]


def test_vintages_are_pooled_by_their_survivors():
    text = "Cohort Year,Year 1,Year 2,Year 3\n2019,1.1%,2.5%,3.6%\n2020,1.4%,2.9%,\n2021,1.2%,,\n"
    alive = np.cumprod([1 - 0.037 / 3, (0.975 + 0.971) / (0.989 + 0.986), 0.964 / 0.975])
    np.testing.assert_allclose(read_text(text).frame["cumulative_default_pct"], 100 * (1 - alive))
    turned = "Horizon,2019,2020,2021\n1,1.1%,1.4%,1.2%\n2,2.5%,2.9%,\n3,3.6%,,\n"
    bare = text.replace("Cohort Year", "Year").replace(",Year ", ",")
    assert rows_of(turned) == rows_of(bare) == rows_of(text)
    counts = rows_of("Vintage,Loans,12M,24M\n2019,100,10,19\n2020,300,10,\n", unit="count")
    long = rows_of("vintage,mob,cum_default_pct,n\n2019,12,10,100\n2019,24,19,100\n2020,12,3.33333333,300\n")
    assert counts == long == [["all", 1, 5, 400], ["all", 2, 14.5, 100]]


def test_counts_by_month_and_quarter_become_years():
    quarters = "year,quarter,obligors,defaults\n" + "".join(
        f"{y},Q{q},1000,10\n" for y in (2020, 2021) for q in (1, 2, 3, 4)
    )
    assert rows_of(quarters, horizon=0.25) == [
        [year, "all", round(40 / (1 - 0.99**4)), 40] for year in (2020, 2021)
    ]
    assert rows_of(quarters, horizon=1) == [[2020, "all", 1000, 10], [2021, "all", 1000, 10]]
    closed = "month,obligors,defaults\n" + "".join(f"2020-{m + 1:02},{1000 - 5 * m},5\n" for m in range(12))
    assert rows_of(closed) == [[2020, "all", 1000, 60]]
    rates = "date,default_rate_pct\n2020-03-31,1\n2020-06-30,1\n"
    assert rows_of(rates, horizon="3m") == [[2020, "all", pytest.approx(100 * (1 - 0.99**4))]]


def test_counts_by_grade_alone_and_rates_with_their_obligors():
    assert rows_of("Grade,N,Bad\nA1,12,1\nA2,15,0\n") == [[1, "A1", 12, 1], [1, "A2", 15, 0]]
    assert rows_of("year,issuers,default_rate_pct\n2020,400,2.5\n") == [[2020, "all", 400, 10]]


HISTORY = (
    "obligor,date,rating\na,2019-06-01,BB\na,2020-06-01,B\na,2021-06-01,D\nb,2019-06-01,BB\nb,2020-03-01,NR\n"
    "b,2021-01-01,B\nc,2020-06-01,B\n"
)


def test_a_rating_history_gives_what_is_asked():
    def rows(kind):
        return rows_of(HISTORY, kind=kind, end_date="2021-12-31")

    spells = [[round(time * 365.25), *rest] for time, *rest in rows("default-times")]
    assert spells == [[731, 1, "BB"], [274, 0, "BB"], [364, 0, "B"], [578, 0, "B"]]
    assert rows("cohort-counts") == [[2020, "BB", 2, 0], [2021, "B", 3, 1]]
    moves = {(start, end): count for start, end, _, count in rows("migration") if count}
    assert moves == {("BB", "B"): 2, ("B", "B"): 2, ("B", "D"): 1}


def test_obligors_that_drop_out_of_regular_lists_are_withdrawn():
    years = {"a": range(2015, 2021), "b": range(2015, 2018)}
    text = "id,date,rating\nc,2015-12-31,D\n" + "".join(f"{k},{y}-12-31,B\n" for k in years for y in years[k])
    assert [round(row[0], 1) for row in rows_of(text, kind="default-times")] == [5, 2.5]


# One simulated book, in every layout and every kind of source.
END = pd.Timestamp("2021-12-31")


def simulated_book(rng, size):
    """Loans that start and end at the ends of quarters, with hazards of 3% and 12%."""
    ends = pd.date_range("2015-03-31", END, freq="QE")
    rating, start = rng.choice(["BB", "B"], size), rng.integers(len(ends) - 1, size=size)
    default = start + np.ceil(4 * rng.exponential(np.where(rating == "B", 1 / 0.12, 1 / 0.03)))
    leaves = np.minimum(start + np.ceil(4 * rng.exponential(10, size)), len(ends) - 1)
    last = np.minimum(default, leaves).astype(int)
    book = {"loan_id": [f"L{i}" for i in range(size)], "rating": rating, "start_date": ends[start]}
    return pd.DataFrame(book | {"end_date": ends[last], "defaulted": (default <= leaves).astype(int)}), ends


def layouts(book, ends):
    panel = book.merge(pd.DataFrame({"reporting_date": ends}), how="cross")
    panel = panel.query("start_date < reporting_date <= end_date")
    panel = panel.assign(defaulted=panel["defaulted"] * (panel["reporting_date"] == panel["end_date"]))
    closed = book[(book["defaulted"] == 1) | (book["end_date"] < END)]
    closed = closed.assign(date=closed["end_date"], rating=np.where(closed["defaulted"], "D", "NR"))
    history = pd.concat([book.assign(date=book["start_date"]), closed])[["loan_id", "date", "rating"]]
    return {
        "list": (book, {}),
        "panel": (panel.drop(columns="end_date"), {}),
        "grouped": (book.drop(columns="loan_id").value_counts().reset_index(), {}),
        "history": (history, {"kind": "default-times", "end_date": END}),
    }


def retyped(frame, rng):
    def fitting(column):
        if column.dtype.kind == "M":
            return [
                column.dt.date,
                column.dt.to_period("D"),
                column.dt.tz_localize("Asia/Tokyo"),
                column.astype("category"),
                column.dt.strftime("%d %b %Y"),
            ]
        flag = [column.astype(bool), column.astype("boolean")] if column.name == "defaulted" else []
        numbers = (
            [column.astype("Float64"), column.astype("double[pyarrow]")] if column.dtype.kind in "if" else []
        )
        return [column.astype(object), column.astype("category"), column.astype("string"), *flag, *numbers]

    return pd.DataFrame({name: (forms := fitting(x))[rng.integers(len(forms))] for name, x in frame.items()})


def sources(frame, rng, folder):
    frame = (
        frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng).reset_index(drop=True)
    )
    frame.to_csv(folder / "t.csv", index=False)
    frame.to_excel(folder / "t.xlsx", index=False)
    (typed := retyped(frame, rng)).to_parquet(folder / "t.parquet")
    return [folder / "t.csv", folder / "t.xlsx", folder / "t.parquet", frame, typed, retyped(frame, rng)]


def in_order(frame):
    return frame.sort_values(list(frame), ignore_index=True)


@pytest.mark.parametrize("seed", range(3))
def test_one_book_gives_one_table_of_times(seed, tmp_path):
    rng = np.random.default_rng(seed)
    book, ends = simulated_book(rng, 120)
    times = (book["end_date"] - book["start_date"]).dt.days / 365.25
    expected = in_order(book.assign(time_years=times)[["time_years", "defaulted", "rating"]])
    for name, (frame, options) in layouts(book, ends).items():
        for source in sources(frame, rng, tmp_path):
            pd.testing.assert_frame_equal(in_order(bc.read(source, **options).frame), expected, obj=name)


@pytest.mark.parametrize("seed", range(3))
def test_the_books_vintage_triangle_gives_its_curve(seed, tmp_path):
    rng = np.random.default_rng(seed)
    book = simulated_book(rng, 6000)[0].query("rating == 'B'")
    age = ((book["end_date"] - book["start_date"]).dt.days / 365.25 * 4).round() / 4

    def life_table(loans, years):
        steps = np.arange(1, 4 * years + 1)[:, None] / 4
        own = age[loans.index].to_numpy()
        return 100 * (1 - np.prod(1 - ((own == steps) @ loans["defaulted"]) / (own >= steps).sum(axis=1)))

    rows = [
        {"Vintage": year, "Loans": len(loans)}
        | {f"Year {t} (%)": life_table(loans, t) for t in range(1, 2022 - year)}
        for year, loans in book.groupby(book["start_date"].dt.year)
    ]
    first, *others = (bc.read(source).frame for source in sources(pd.DataFrame(rows).round(8), rng, tmp_path))
    for other in others:
        pd.testing.assert_frame_equal(other, first)
    whole = np.array([life_table(book, t) for t in range(1, 7)])
    assert (
        abs(first["cumulative_default_pct"] - whole) < 2 * np.sqrt(whole * (100 - whole) / first["obligors"])
    ).all()
