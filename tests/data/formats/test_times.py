import dataclasses
import datetime
import json

import numpy as np
import pandas as pd
import pytest

from jaxad import DataWarning, InputError
from jaxad.core.settings import settings_from_dict
from jaxad.data.formats.tables import Dialect, read_table, table_of
from jaxad.data.formats.tables.roles import IS_A_TIME, why_not_a_feature
from jaxad.data.formats.tables.times import TimeColumns, find_times, with_its_index

NOISE = np.random.default_rng(0).normal(size=200)
MINUTES = pd.date_range("2024-01-31 12:00", periods=200, freq="min")
NOON = ["2024-01-31T12:00", "2024-01-31T13:30"]


def table(columns):
    frame = pd.DataFrame(columns)
    return table_of(frame.assign(flow=NOISE[: len(frame)]))


def times_of(table, name=None):
    """By way of JSON, as a saved model would read them."""
    found = find_times(table, name)
    saved = settings_from_dict(TimeColumns, json.loads(json.dumps(dataclasses.asdict(found))))
    assert saved == found and hash(saved) == hash(found)
    return saved.read(table)


def check(times, expected, is_utc=False, is_elapsed=False):
    np.testing.assert_array_equal(times.values, np.array(expected, "M8[ns]"), strict=True)
    assert (times.is_utc, times.is_elapsed) == (is_utc, is_elapsed)


def check_seconds(times, expected):
    check(times, np.round(np.array(expected) * 1e9).astype(np.int64), is_elapsed=True)


def folder(tmp_path, *files):
    for number, cells in enumerate(files):
        (tmp_path / f"{number}.csv").write_text("time,flow\n" + "".join(f"{c},1\n" for c in cells))
    return read_table(tmp_path)


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31 12:00:00", "2024-01-31T13:30"],
        ["2024/1/31 12:00", "2024.01.31 13:30:00,000"],
        ["2024-01-31_12-00-00", "2024-01-31  13:30:00:000"],
        ["2024年1月31日 12:00", "2024年1月31日 13:30"],
        ["31.01.2024 12.00.00", "31.01.2024 13:30"],
        ["31/01/24 12", "31/01/24 13:30"],
        ["1/31/2024 12:00:00 PM", "1/31/2024 1:30 p.m."],
        ["31-Jan-24 12:00", "31JAN2024:13:30:00"],
        ["Wednesday, January 31st, 2024 12:00", "Jan 31, 2024 at 1:30 PM"],
        ["Wed Jan 31 12:00:00 2024", "31. Januar 2024 13:30"],
        ["20240131T1200", "20240131_133000"],
        ["2024-01-31 12:00 IST", "2024-01-31 13:30 IST"],
        [20240131120000, 20240131133000],
        [202401311200, 202401311330],
    ],
    ids=str,
)
def test_spellings(cells):
    check(times_of(table({"time": cells})), NOON)


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31T12:00:00Z", "2024-01-31T19:00:00+05:30"],
        ["2024-01-31 13:00:00 +0100 CET", "2024-01-31 08:30-05"],
        ["2024-01-31 13:00 CET", "2024-01-31 08:30 EST"],
        ["Wed, 31 Jan 2024 12:00:00 GMT", "31/Jan/2024:15:30:00 +0200"],
        ["20240131T120000Z", "2024-01-31 14:30 UTC+1"],
        *([1706702400 * scale, 1706707800 * scale] for scale in (1, 10**3, 10**6, 10**9)),
    ],
    ids=str,
)
def test_zones_and_epochs_become_utc(cells):
    check(times_of(table({"time": cells})), NOON, is_utc=True)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-01-31 23:00", "2024-01-31 24:00"], ["2024-01-31T23", "2024-02-01T00"]),
        (["1/31/24 12:05 AM", "1/31/24 12:05 PM"], ["2024-01-31T00:05", "2024-01-31T12:05"]),
        (["31/12/99", "01/01/00"], ["1999-12-31", "2000-01-01"]),
        (
            ["24-01-31 23", "24-02-01 00", "24-02-01 01"],
            ["2024-01-31T23", "2024-02", "2024-02-01T01"],
        ),
        (["3 März 2024", "1 déc. 2024"], ["2024-03-03", "2024-12-01"]),
        ([20240131, 20240201], ["2024-01-31", "2024-02-01"]),
        ([45322.04167, 45322.08333], ["2024-01-31T01", "2024-01-31T02"]),
        ([45322.5, "2024-01-31 13:30"], NOON),
        (["13.01.24", "14.01.24"], ["2024-01-13", "2024-01-14"]),
        (["2024-01-31 13:30", None, "n/a", "2024-01-31 12:00"], [NOON[1], "NaT", "NaT", NOON[0]]),
    ],
    ids=str,
)
def test_edges_of_the_calendar(cells, expected):
    check(times_of(table({"time": cells})), expected)


def test_fractions_are_exact():
    cells = ["2024-01-31T12:00:00.000000001", "2024-01-31T12:00:00.25"]
    check(times_of(table({"time": cells})), cells)
    expected = ["2024-01-31T12:00:00.001", "2024-01-31T12:00:00.123"]
    for epochs in [1706702400.001, 1706702400.123], [1706702400001000000, 1706702400123000000]:
        check(times_of(table({"created_at": epochs})), expected, is_utc=True)


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": "31/01/2024", "Time": ["12.00.00", "13.30.00"]},
        {"Time": ["12:00 PM", "1:30 PM"], "Date": "2024-01-31"},
        {"Datum": 20240131, "Uhrzeit": [1200, 1330]},
        {"date": 45322, "time": [0.5, 0.5625]},
        {"date": "2024-01-31", "time": ["1899-12-30 12:00", "1899-12-30 13:30"]},
        {"date": "2024-01-31", "hour": [12, 13], "minute": [0, 30]},
        {"Year": 2024, "Month": 1, "Day": 31, "Hour": [12, 13], "Min": [0, 30], "Sec": 0},
        {"year": 24, "month": 1, "day": 31, "time": ["12:00", "13:30"]},
    ],
    ids=str,
)
def test_a_time_in_several_columns(columns):
    check(times_of(table(columns)), NOON)
    check(times_of(table(columns), ",".join(columns).upper()), NOON)


@pytest.mark.parametrize("spelling", ["%d/%m/%y %H", "%m/%d/%y %H"])
def test_the_evener_steps_tell_day_from_month(spelling):
    hours = pd.date_range("2016-07-04", periods=60, freq="h")
    check(times_of(table({"DATETIME": hours.strftime(spelling)})), hours)


def test_an_earlier_file_settles_doubt_but_not_against_the_values():
    american = find_times(table({"date": ["01/30/2024", "01/31/2024"]}))
    doubtful = table({"date": ["02/01/2024", "02/02/2024"]})
    check(american.read(doubtful), ["2024-02-01", "2024-02-02"])
    check(
        american.read(table({"date": ["12/02/2024", "13/02/2024"]})), ["2024-02-12", "2024-02-13"]
    )


@pytest.mark.parametrize(
    ("cells", "order", "expected"),
    [
        (["02/01/2024", "02/02/2024"], "mdy", ["2024-02-01", "2024-02-02"]),
        (["02/01/2024 12:00", "02/01/2024 13:00"], "dmy", ["2024-01-02T12", "2024-01-02T13"]),
        (["2/1/2024 9:00 AM", "2/1/2024 1:00 PM"], "dmy", ["2024-01-02T09", "2024-01-02T13"]),
        (["24-03-04 12:00", "24-03-04 13:00"], "ymd", ["2024-03-04T12", "2024-03-04T13"]),
    ],
    ids=str,
)
def test_dates_whose_order_nothing_settles_are_refused(cells, order, expected):
    doubtful = table({"time": cells})
    with pytest.raises(InputError, match=f"line 1.*{cells[0]}.*--date-order"):
        times_of(doubtful)
    told = dataclasses.replace(doubtful, dialect=Dialect(date_order=order))
    check(times_of(told), expected)
    check(find_times(told).read(doubtful), expected)


def test_dates_that_read_alike_or_have_dots_need_no_order():
    alike = table({"time": ["02/02/2024 12:00", "02/02/2024 13:00"]})
    check(times_of(alike), ["2024-02-02T12", "2024-02-02T13"])
    assert find_times(alike).date_order is None
    check(times_of(table({"date": ["01.02.2024", "02.02.2024"]})), ["2024-02-01", "2024-02-02"])


def test_files_of_a_folder_differ(tmp_path):
    files = ["01/13/2024 10:00"], ["14.01.2024 10:00"], ["2024-01-15T10:00"], [20240116100000]
    check(times_of(folder(tmp_path, *files)), [f"2024-01-{day}T10" for day in (13, 14, 15, 16)])


def test_one_file_shows_the_order_for_its_folder(tmp_path):
    check(times_of(folder(tmp_path, ["01/12/2024"], ["01/13/2024"])), ["2024-01-12", "2024-01-13"])


def test_times_with_and_without_a_zone_are_a_warning(tmp_path):
    with pytest.warns(DataWarning, match=r"1\.csv, line 2.*no time zone"):
        check(times_of(folder(tmp_path, [1706702400], [NOON[1]])), NOON, is_utc=True)


def test_clocks_pass_midnight_in_each_file(tmp_path):
    clocks = ["23:58:00", "23:59:00", "00:00:00", "00:01:00"]
    seconds = [86280, 86340, 86400, 86460]
    check_seconds(times_of(folder(tmp_path, clocks, clocks[::-1])), seconds + seconds[::-1])


@pytest.mark.parametrize(
    ("name", "cells", "seconds"),
    [
        ("t", [0.1, 0.2, 0.3], [0.1, 0.2, 0.3]),
        ("Time (s)", [45000.1, 45000.2], [45000.1, 45000.2]),
        ("time", [45000.1, 45000.2], [45000.1, 45000.2]),
        ("time_ms", [1e9, 1e9 + 20], [1e6, 1e6 + 0.02]),
        ("Elapsed [min]", [2, 1], [120, 60]),
        ("seconds", [-1, 0], [-1, 0]),
        ("time", ["23:00:00", "47:00:00"], [82800, 169200]),
        ("time", ["10.11.12", "10.11.13"], [36672, 36673]),
        ("time", ["59:59.5", "59:59.9", "00:00.3"], [3599.5, 3599.9, 3600.3]),
    ],
)
def test_elapsed_time(name, cells, seconds):
    check_seconds(times_of(table({name: cells})), seconds)


@pytest.mark.parametrize(
    "columns",
    [
        {"install_date": ["2019-05-01"] * 100 + ["2020-06-01"] * 100},
        {"install_date": np.random.default_rng(0).permutation(pd.date_range("2019", periods=200))},
        {"date": ["2024-01-31"] * 200},
        {"cycle time": 30 + NOISE},
        {"cycle time": [f"00:00:{30 + int(5 * x)}" for x in NOISE]},
        {"response time": np.arange(200.0)},
        {"time": 30 + NOISE},
        {"T": 80 - 60 * np.exp(-np.arange(200) / 50)},
        {"serial": 1706702400 + np.arange(200)},
        {"firmware": [f"1.{10 + number // 100}.11" for number in range(200)]},
        {"time": [np.nan] * 200},
        {"time": ["morning", "night"] * 100},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_what_is_not_the_time_of_a_log(columns):
    assert find_times(table(columns)) is None


def test_the_finest_date_is_chosen_unless_ignored():
    columns = {
        "date": MINUTES.date,
        "seconds": np.arange(200),
        "batch_start": MINUTES.floor("5min"),
    }
    several = table(columns | {"logged": MINUTES})
    assert find_times(several).names == ("logged",)
    assert find_times(several, ignore=["Logged", "batch_start"]).names == ("seconds",)


def test_a_duration_is_not_the_clock_of_a_date():
    days = pd.date_range("2024-01-01", periods=30)
    assert find_times(table({"date": days, "cycle time": "00:01:30"})).names == ("date",)


def test_seconds_that_run_through_midnight_are_not_a_clock():
    days = ["2024-01-31"] * 50 + ["2024-02-01"] * 50
    check_seconds(times_of(table({"date": days, "time": np.arange(100)})), np.arange(100))


def test_a_table_without_a_header(tmp_path):
    (tmp_path / "log.csv").write_text("31.01.2024;12:00;1,5\n31.01.2024;13:30;2,5\n")
    check(times_of(read_table(tmp_path / "log.csv")), NOON)
    (tmp_path / "log.csv").write_text("1706702400,1.5\n1706707800,2.5\n")
    check(times_of(read_table(tmp_path / "log.csv")), NOON, is_utc=True)


def test_rows_need_not_be_in_order():
    shuffled = np.random.default_rng(0).permutation(MINUTES)
    check(times_of(table({"time": shuffled})), shuffled)
    interleaved = np.arange(200) // 2 + np.tile([0, 5000], 100)
    check_seconds(times_of(table({"time": interleaved})), interleaved)


def test_a_later_file_has_its_times_elsewhere_or_nowhere():
    found = find_times(table({"time": MINUTES}))
    check(found.read(table({"Date": "31.01.2024", "Time": ["12:00", "13:30"]})), NOON)
    check(found.read(table({"timestamp": NOON})), NOON)
    check(found.read(table({"TIME": [1706702400]})), NOON[:1], is_utc=True)
    assert found.read(table({"speed": [1, 2]})) is None
    assert found.read(table({"time": [None, None]})) is None


def test_a_single_later_row_is_read_as_the_first_file_was():
    found = find_times(table({"date": "2024-01-31", "time": [120000, 133000]}))
    check(found.read(table({"date": ["2024-02-01"], "time": [100]})), ["2024-02-01T00:01"])
    check(found.read(table({"date": ["2024-02-01"], "time": [0]})), ["2024-02-01"])
    uptime = find_times(table({"time": [10, 20]}))
    check_seconds(uptime.read(table({"time": [20240131]})), [20240131])


@pytest.mark.parametrize("cell", ["oops", "2024-02-30 10:00", "2024-01-31 25:00", "0", "inf"])
@pytest.mark.parametrize(
    "others",
    [MINUTES[:9].strftime("%Y-%m-%dT%H:%M"), range(1706702400, 1706702409)],
    ids=["iso", "epoch"],
)
def test_a_bad_cell_is_named(tmp_path, others, cell):
    bad = folder(tmp_path, [*others[:4], cell, *others[4:]])
    with pytest.raises(InputError, match=rf"0\.csv, line 6, column 'time'.*'{cell}'"):
        times_of(bad)


def test_a_named_column_must_hold_times():
    rows = table({"mode": ["run", "idle"], "year": 2023, "month": 2, "day": [28, 29], "a": None})
    for name, message in [
        ("mode", "line 1, column 'mode'.*'run'"),
        ("year,month,day", "line 2, column 'day'.*'29'"),
        ("year,month", "holds a date"),
        ("a", "all empty"),
        ("tiem", "no column 'tiem'"),
    ]:
        with pytest.raises(InputError, match=message):
            find_times(rows, name)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_typed_dates_lose_nothing(tmp_path, backend):
    utc = ["2023-10-29T00:30:00.000000001", "NaT", "2023-10-29T01:30"]  # 02:30 twice in Berlin
    for zone in [None, "Europe/Berlin", "America/St_Johns"]:
        dates = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone)
        frame = pd.DataFrame({"time": dates, "flow": 1.5}).convert_dtypes(dtype_backend=backend)
        frame.to_parquet(tmp_path / "log.parquet")
        for rows in table_of(frame), read_table(tmp_path / "log.parquet"):
            check(times_of(rows), utc, is_utc=zone is not None)


def test_a_workbook(tmp_path):
    clocks = [datetime.time(12), datetime.time(13, 30)]
    for columns in (
        {"at": pd.to_datetime(NOON)},
        {"Date": datetime.date(2024, 1, 31), "Time": clocks},
    ):
        pd.DataFrame(columns).assign(flow=1.5).to_excel(tmp_path / "log.xlsx", index=False)
        check(times_of(read_table(tmp_path / "log.xlsx")), NOON)


def test_an_index_of_times_becomes_a_column(tmp_path):
    def indexed(index):
        return pd.DataFrame({"flow": [1.0, 2.0]}, index)

    dated = indexed(pd.DatetimeIndex(NOON))
    check(times_of(table_of(with_its_index(dated))), NOON)
    check(times_of(table_of(with_its_index(indexed(pd.PeriodIndex(NOON, freq="min"))))), NOON)
    for seconds in [-0.5, 90000.25], [0, 86400]:
        elapsed = indexed(pd.to_timedelta(seconds, unit="s"))
        check_seconds(times_of(table_of(with_its_index(elapsed))), seconds)
    assert list(with_its_index(dated.assign(Time=3.0))) == ["index time", "flow", "Time"]
    assert list(with_its_index(dated.assign(time=dated.index))) == ["flow", "time"]
    assert with_its_index(plain := indexed([5, 6])) is plain
    dated.to_parquet(tmp_path / "log.parquet")
    check(times_of(read_table(tmp_path / "log.parquet")), NOON)


def test_parts_of_a_date_are_not_features():
    parts = {"year": 2024, "month": 1, "day": 31, "hour": MINUTES.hour}
    assert all("date" in why_not_a_feature(table(parts), name) for name in parts)
    assert why_not_a_feature(table({"month": [3, 1, 2], "hour": [5, 1, 9]}), "hour") is None


@pytest.mark.parametrize("spelling", ["%d/%m/%y %H", "%H.%M.%S", "%Y-%m-%d_%H-%M-%S"])
def test_odd_spellings_are_not_categories(spelling):
    assert why_not_a_feature(table({"a": MINUTES.strftime(spelling)}), "a") == IS_A_TIME


def test_a_falling_counter_is_left_out_but_a_cooling_curve_is_not():
    falling = {"Record": np.arange(200, 0, -1), "level": np.exp(-np.arange(200) / 50)}
    oldest_first, newest_first = (table(falling | {"time": t}) for t in (MINUTES, MINUTES[::-1]))
    assert "falls" in why_not_a_feature(oldest_first, "Record")
    assert why_not_a_feature(oldest_first, "level") is None
    assert "falls" in why_not_a_feature(newest_first, "level")


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_clock_in_another_column_tells_day_from_month(spelling):
    times = pd.date_range("2024-03-04 18:00", periods=20, freq="h")
    dates = times.strftime(spelling)
    check(times_of(table({"Date": dates, "Time": times.strftime("%H:%M")})), times)
    check(times_of(table({"Date": dates, "hour": times.hour})), times)


def test_the_order_of_the_rows_tells_day_from_month():
    days = ["2024-01-09", "2024-02-01", "2024-04-05"]
    for cells in ["01/09/24", "02/01/24", "04/05/24"], ["09/01/24", "01/02/24", "05/04/24"]:
        check(times_of(table({"date": cells})), days)


@pytest.mark.parametrize("spelling", ["%H.%M", "%H-%M-%S", "%Hh%M"])
@pytest.mark.parametrize("name", [None, "Date,Heure"])
def test_clocks_without_colons(spelling, name):
    times = pd.date_range("2024-01-31 18:00", periods=60, freq="10min")
    check(times_of(table({"Date": times.date, "Heure": times.strftime(spelling)}), name), times)


@pytest.mark.parametrize("minutes", [6, 15, 30])
def test_decimal_hours_are_not_minutes(minutes):
    times = pd.date_range("2024-01-31 18:00", periods=90, freq=f"{minutes}min")
    check(times_of(table({"Date": times.date, "Time": times.hour + times.minute / 60})), times)


def test_dashed_dates_with_the_year_first_are_not_clocks():
    check(
        times_of(table({"time": ["23-02-28", "23-03-01", "23-03-02"]})),
        ["2023-02-28", "2023-03-01", "2023-03-02"],
    )


def test_a_spreadsheets_days_with_four_decimals():
    expected = ["2024-01-31T00:10", "2024-01-31T00:20", "2024-01-31T00:30"]
    check(times_of(table({"time": [45322.0069, 45322.0139, 45322.0208]})), expected)
    check_seconds(times_of(table({"time": [45322.0001, 45322.0002]})), [45322.0001, 45322.0002])


@pytest.mark.parametrize(
    ("names", "month"),
    [
        ("#YY,MM,DD,hh,mm", 1),
        ("año,mes,día,hora,minuto", 1),
        ("Année,Mois,Jour,Heure,Minute", "janvier"),
        ("year,month,day,hour,minute", "Jan"),
    ],
)
def test_other_names_for_the_parts_of_a_date(names, month):
    parts = table(dict(zip(names.split(","), [2024, month, 31, [12, 13], [0, 30]], strict=True)))
    check(times_of(parts), NOON)
    check(times_of(parts, names), NOON)
    assert all("date" in why_not_a_feature(parts, name) for name in names.split(","))
