"""Sentinels, status words, units and labels in cells; counters, and dates over columns."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from jaxad import InputError
from jaxad.core.settings import settings_from_dict
from jaxad.data.formats.tables.quantities import split_quantity
from tests.plant import SENSORS, UNITS, check, pump, read, write

LOG, ROWS = pump(), [0, 7, 8, 59]


def with_cells(value, rows=ROWS, column="pressure", frame=LOG):
    frame = frame.astype({column: object})
    frame.loc[rows, column] = value
    return frame


def with_units(frame=LOG, between=" ", units=UNITS):
    cells = {n: frame[n].astype(str) + between + u for n, u in zip(SENSORS, units, strict=True)}
    return frame.assign(**cells)


@pytest.fixture
def csv(tmp_path):
    return lambda content, **options: write(tmp_path / "log.csv", content, **options)


@pytest.mark.parametrize(
    "mark",
    [
        "-9999", "-999.0", "9999", "99999", "-999.25", "999.9", "-32768", "32767", "65535",
        "4294967295", "-7999", "6999", "-99.9", "-1", "999", "-200", "-8888", "1e30", "-1e30",
        "9.9e37", "9.91E+37", "3.4028235e38", "-3.4e38", "1.797693e308",
    ],
)  # fmt: skip
def test_a_sentinel_is_missing_in_training_and_later_in_any_column(csv, mark):
    fitted, said = read(csv(with_cells(mark)))
    check(fitted, with_cells(np.nan))
    assert f"4 cell(s) hold a sentinel, and are read as missing: '{float(mark):.7g}"[:50] in said
    later, said = read(csv(with_cells(mark, [0], "current")[:1]), fitted)
    check(later, with_cells(np.nan, [0], "current")[:1])
    assert "--missing none" in said


def test_only_a_well_known_sentinel_is_one_when_training_had_none(csv):
    fitted = read(csv(LOG))[0]
    check(read(csv(with_cells(-9999)), fitted)[0], with_cells(np.nan))
    for spike in (999, -1, 1e30, 5000):
        check(read(csv(with_cells(spike)), fitted)[0], with_cells(spike))


def test_two_sentinels_in_float32_and_a_dead_sensor(tmp_path):
    frame = with_cells(-999.9, [3], frame=with_cells(9999.9)).assign(spare=-9999)
    frame.astype(dict.fromkeys(SENSORS, "f4")).to_parquet(tmp_path / "a.parquet")
    samples = read(tmp_path / "a.parquet")[0]
    check(samples, with_cells(np.nan, [*ROWS, 3]))
    assert samples.left_out == {"spare": "it is empty"}


@pytest.mark.parametrize(
    "values",
    [np.r_[9970:10030], np.r_[-30:30] * 333, [0, 65535] * 30, [-1, 0, 1] * 20, [999] * 60],
)
def test_a_reading_that_looks_like_a_sentinel_stays(csv, rng, values):
    frame = LOG.assign(flow=rng.permutation(values))
    samples, said = read(csv(frame))
    check(samples, frame)
    assert not said


def test_missing_says_what_is_missing_and_the_model_remembers(csv):
    frame = with_cells(0, [5], "flow", with_cells(0))
    fitted = read(csv(frame), missing=["Pressure=0"])[0]
    for samples in (fitted, read(csv(frame), fitted)[0]):
        check(samples, with_cells(np.nan, frame=frame))
    fitted = read(csv(with_cells(-9999)), missing=["none"])[0]
    for samples in (fitted, read(csv(with_cells(-9999)), fitted)[0]):
        check(samples, with_cells(-9999))
    with pytest.raises(InputError, match="no column 'presure'"):
        read(csv(LOG), missing=["presure=0"])


def test_an_unknown_mark_is_kept_and_pointed_out(csv):
    samples, said = read(csv(with_cells(-54321)))
    check(samples, with_cells(-54321))
    assert "--missing=-54321" in said


def test_a_model_from_before_spellings_reads_sentinels_as_it_did(csv):
    fitted = read(csv(LOG))[0]
    fields = dataclasses.asdict(fitted.preprocessing)
    del fields["schema"]["long"]
    fields["schema"]["used"] = [
        {k: c[k] for k in ("name", "fill", "offset", "levels")} for c in fields["schema"]["used"]
    ]
    old = fitted.replace(preprocessing=settings_from_dict(type(fitted.preprocessing), fields))
    check(read(csv(with_cells(-9999)), old)[0], with_cells(-9999))


@pytest.mark.parametrize(
    "word",
    [
        "Bad", "I/O Timeout", "Comm Fail", "Scan Off", "No Data", "Pt Created", "Calc Failed",
        "OVER", "---", "****", "#NAME?", "ERR", "Bad_NotConnected", "Err 12", "<offline>",
        "Störung", "Shutdown",
    ],
)  # fmt: skip
@pytest.mark.parametrize("rows", [[0], list(range(3, 45))], ids=["first", "most"])
def test_a_status_word_is_missing(csv, word, rows):
    samples, said = read(csv(with_cells(word, rows)))
    check(samples, with_cells(np.nan, rows))
    assert f"{word!r} ({len(rows)})" in said


def test_a_first_row_of_status_words_is_no_header(csv):
    frame = LOG.astype(dict.fromkeys(SENSORS, object))
    frame.loc[0, SENSORS] = "I/O Timeout"
    check(read(csv(frame))[0], frame.replace("I/O Timeout", np.nan))


def test_an_unknown_word_is_a_status_only_by_habit_or_if_told(csv):
    with pytest.raises(InputError, match=r"line 9, column 'pressure'.*'Zzz'.*--missing"):
        read(csv(with_cells("Zzz", [7])))
    check(read(csv(with_cells("Zzz", [7])), missing=["zzz"])[0], with_cells(np.nan, [7]))
    fitted = read(csv(with_cells("Zzz")))[0]
    check(read(csv(with_cells("Zzz", [7], "flow")), fitted)[0], with_cells(np.nan, [7], "flow"))
    check(read(csv(LOG.assign(flow="Bad")), fitted)[0], LOG.assign(flow=np.nan))
    for wrong in (LOG.assign(flow="high"), with_cells("12..5"), with_cells("12x", [7])):
        with pytest.raises(InputError, match="expected a finite number"):
            read(csv(wrong), fitted)


@pytest.mark.parametrize(
    "levels", [["Good", "Bad"], ["off", "off", "1"], ["1A", "2A"], ["5 kg", "10 kg", "bulk"]]
)
def test_a_category_stays_one(csv, levels):
    samples, said = read(csv(LOG.assign(mode=np.resize(levels, 60))))
    assert samples.preprocessing.schema.used[-1].width == len(set(levels)) and not said


@pytest.mark.parametrize("between", [" ", "", "\u00a0"])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("has_times", [True, False])
def test_units_in_cells(csv, between, delimiter, has_times):
    frame = LOG if has_times else LOG[SENSORS]
    text = with_units(frame, between).to_csv(index=False, sep=delimiter)
    samples, said = read(csv("Pump 3\n" + (text.replace(".", ",") if delimiter == ";" else text)))
    check(samples, frame)
    assert "temperature in °C" in said


def test_units_beside_status_words_and_sentinels(csv):
    frame = with_cells("-9999 bar", [3, 4], frame=with_cells("Bad", frame=with_units()))
    check(read(csv(frame))[0], with_cells(np.nan, [*ROWS, 3, 4]))


def test_a_unit_must_stay_what_it_was(csv):
    fitted = read(csv(with_units()))[0]
    check(read(csv(LOG), fitted)[0], LOG)
    check(read(csv(with_units(units=["Bar", "degC", "L/min", "A"])), fitted)[0], LOG)
    changed = csv(with_units(units=["bar", "°F", "l/min", "A"]))
    with pytest.raises(InputError, match=r"line 2, column 'temperature'.*°F.*°C.*--no-check-units"):
        read(changed, fitted)
    check(read(changed, fitted, check_units=False)[0], LOG)
    for frame in (with_units(), LOG):
        with pytest.raises(InputError, match=r"line 9, column 'pressure'.*kPa"):
            read(csv(with_cells("1200 kPa", [7], frame=frame)))


def test_a_percent_sign_that_comes_or_goes_is_refused(csv):
    marked = LOG.assign(flow=LOG.flow.astype(str) + " %")
    for first, later in ((marked, LOG), (LOG, marked)):
        fitted = read(csv(first))[0]
        with pytest.raises(InputError, match="factor of 100"):
            read(csv(later), fitted)
        assert len(read(csv(later), fitted, check_units=False)[0]) == len(LOG)
    fitted = read(csv(marked))[0]
    assert not read(csv(LOG.assign(flow=LOG.flow / 100)), fitted)[1]


def test_thousands_or_decimals_beside_a_unit(csv, rng):
    speeds = rng.integers(1400, 1600, 60)
    doubtful = LOG.assign(flow=[f"{speed:,} rpm" for speed in speeds])
    with pytest.raises(InputError, match="--decimal"):
        read(csv(doubtful))
    fitted = read(csv(doubtful), decimal=".")[0]
    check(read(csv(doubtful[:1]), fitted)[0], LOG.assign(flow=speeds)[:1])


@pytest.mark.parametrize("seed", range(5))
def test_any_number_and_unit_come_apart_again(seed):
    rng = np.random.default_rng(seed)
    units = ["m³/h", "m3/h", "m/s^2", "µm", "Ω", "N·m", "% RH", "deg C", "kWh", "mmH2O", "eV", "€"]
    for _ in range(200):
        number = format(rng.normal() * 10.0 ** rng.integers(-5, 6), rng.choice([".3f", "g", "E"]))
        unit = str(rng.choice(units))
        assert split_quantity(number + " " * rng.integers(3) + unit) == (number, unit)
        assert split_quantity(number) is None


@pytest.mark.parametrize(
    "words",
    [
        "Normal,Attack", "Normal,A ttack", "OK,NOK", "good,bad", "PASS,FAIL", "No fault,Fault",
        "healthy,Bearing wear", "Running,BROKEN", "benign,DoS", "False,True", "n,y",
    ],
)  # fmt: skip
def test_labels_as_words(csv, words):
    labels = np.arange(60) % 7 == 0
    frame = LOG.assign(state=np.array(words.split(","))[labels.astype(int)])
    samples = read(csv(frame), label="state")[0]
    check(samples, LOG)
    assert samples.labels.tolist() == labels.tolist()


@pytest.mark.parametrize("words", [["green", "red"], ["Normal", "unknown"], ["1", "-1"]])
def test_unclear_labels_need_normal(csv, words):
    path = csv(LOG.assign(state=words * 30))
    with pytest.raises(InputError, match=r"column 'state'.*--normal"):
        read(path, label="state")
    assert read(path, label="state", normal=words[:1])[0].labels.tolist() == [0, 1] * 30


def test_labels_that_were_not_named_are_no_feature(csv):
    samples = read(csv(LOG.assign(state=["Normal", "Attack"] * 30)))[0]
    assert samples.left_out["state"] == "it is the label"


@pytest.mark.parametrize(
    "counter",
    [np.arange(60), np.arange(60) % 16, 5000 + 10 * np.arange(60), 8288 + np.arange(60) // 4 / 10],
    ids=["plain", "rolls over", "tens", "run hours"],
)
@pytest.mark.parametrize("way", [1, -1])
def test_a_counter_is_no_sensor_whichever_way_the_rows_run(csv, counter, way):
    samples = read(csv(LOG.assign(Zaehler=counter)[::way]))[0]
    check(samples, LOG[::way])
    assert list(samples.left_out) == ["Zaehler"]


@pytest.mark.parametrize(
    "columns",
    [
        {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H"},
        {"Tag": "%d", "Monat": "%m", "Jahr": "%Y", "Stunde": "%H", "Minute": "%M"},
        {"YR": "%y", "MO": "%b", "DA": "%d", "HR": "%H", "MN": "%M"},
        {"Year": "%Y", "Month": "%B", "Day": "%d", "Time": "%H:%M"},
        {"Year": "%Y", "DOY": "%j", "Hour": "%H"},
        {"year": "%Y", "day_of_year": "%j", "hhmm": "%H%M"},
        {"Year": "%Y", "Julian Day": "%j", "Time": "%H:%M"},
        {"Date": "%d/%m/%Y", "Time": "%H.%M.%S"},
        {"Date": "%Y%m%d", "Hour": "%H"},
        {"date": "%Y-%m-%d", "hour": "%H", "weekday": "%w", "month": "%m"},
        {"time": "%Y-%m-%d %H:%M", "year": "%Y", "hour": "%H", "day of week": "%a"},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_a_time_over_columns(csv, columns):
    frames = [pump(start=start, step="h") for start in ("2024-03-30", "2025-01-01")]
    spread = [
        pd.DataFrame({name: f.time.dt.strftime(form) for name, form in columns.items()}).join(
            f[SENSORS]
        )
        for f in frames
    ]
    fitted = read(csv(spread[0]))[0]
    check(fitted, frames[0])
    check(read(csv(spread[1]), fitted)[0], frames[1])


def test_date_order_settles_the_day_and_the_month(csv):
    frame = pump(start="2024-02-01 06:00")
    fitted = read(csv(frame, date_format="%m/%d/%Y %H:%M"), date_order="mdy")[0]
    check(fitted, frame)
    check(read(csv(frame, date_format="%m/%d/%Y %H:%M"), fitted)[0], frame)
