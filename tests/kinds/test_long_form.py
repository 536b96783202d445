import numpy as np
import pandas as pd
import pytest

from jaxad import DataWarning, InputError
from jaxad.kinds import samples_of
from tests.plant import SENSORS, UNITS, check, melted, pump, read, write

LOG = pump()
LONG = melted(LOG)


@pytest.fixture
def csv(tmp_path):
    return lambda content, **options: write(tmp_path / "log.csv", content, **options)


def without(rows, column):
    frame = LOG.copy()
    frame.loc[rows, column] = np.nan
    return frame


@pytest.mark.parametrize(
    "names",
    [
        "time,tag,value", "DateTime,TagName,Value", "ts,sensor_id,reading", "Zeit,Messstelle,Wert",
        "timestamp,name,val", "time,variable,measurement", "last_changed,entity_id,state",
        "time,Kennung,value", "time,signal,Betrag",
    ],
)  # fmt: skip
@pytest.mark.parametrize("by_tag", [False, True])
def test_under_any_usual_names(csv, names, by_tag):
    long = melted(LOG, by_tag).set_axis(names.split(","), axis=1)
    samples, said = read(csv(long.iloc[:, [1, 0, 2]]))
    check(samples, LOG)
    assert "240 readings" in said and "60 rows" in said and "--no-long" in said


@pytest.mark.parametrize("seed", range(12))
def test_any_readings_in_any_order_are_what_pandas_pivots(csv, seed):
    rng = np.random.default_rng(seed)
    long = LONG.sample(frac=rng.uniform(0.4, 1), random_state=seed)
    long = long.sort_values(["tag", "time"][:: rng.choice([1, -1])]) if seed % 2 else long
    expected = long.pivot(index="time", columns="tag", values="value").reset_index()
    check(read(csv(long.assign(id=range(len(long)), note=long.tag + " of pump 3")))[0], expected)


def test_other_layouts(csv, tmp_path):
    check(read(csv(LONG, header=False))[0], LOG)
    check(read(csv(LONG[::-1]))[0], LOG[::-1])
    check(read(csv(LONG, sep=";", decimal=","))[0], LOG)
    check(read(csv(LONG.to_json(orient="records", lines=True, date_format="iso")))[0], LOG)
    check(read(csv(LONG.assign(time=LONG.time.dt.as_unit("ms").astype(int))))[0], LOG)
    split = LONG.assign(Date=LONG.time.dt.date, Time=LONG.time.dt.time).drop(columns="time")
    check(read(csv(split))[0], LOG)
    numbered = LONG.assign(tag=LONG.tag.map(SENSORS.index) + 101)
    names = ["101", "102", "103", "104"]
    check(read(csv(numbered))[0], LOG.set_axis(["time", *names], axis=1), names)
    with pytest.warns(DataWarning, match="long form"):
        check(samples_of(LONG), LOG)


def test_names_that_say_nothing_need_the_flag_once(csv):
    path = csv(LONG.set_axis(["time", "a", "b"], axis=1))
    samples, said = read(path)
    assert len(samples) == 240 and "--long TAG,VALUE" in said
    fitted = read(path, long=["a", "b"])[0]
    check(read(path, fitted)[0], LOG)
    with pytest.raises(InputError, match="--long takes"):
        read(path, long=["a"])


def test_what_is_not_long_stays(csv):
    fitted = read(csv(LONG), long=())[0]
    assert len(read(csv(LONG), fitted)[0]) == len(fitted) == 240
    machines = pd.concat([pump(n).assign(sensor=f"s{n}") for n in range(2)])
    assert len(read(csv(machines.rename(columns={"flow": "value"})))[0]) == 120
    assert len(read(csv(LONG), unit="tag")[0]) == 240
    assert len(read(csv(LONG[["tag", "value"]]))[0]) == 240


def test_a_short_file_may_lack_a_tag_or_have_a_new_one(csv):
    fitted = read(csv(LONG))[0]
    samples, said = read(csv(LONG[:8].replace({"flow": "spare"})), fitted)
    check(samples, without([0, 1], "flow")[:2])
    assert "no reading of the 1 tag(s) flow" in said and "lacks: spare" in said
    check(
        read(csv(LONG[:1]), fitted)[0], LOG[["time", "pressure"]][:1].reindex(columns=LOG.columns)
    )
    with pytest.raises(InputError, match="none of the model's tags"):
        read(csv(LONG.assign(tag="other " + LONG.tag)), fitted)
    check(read(csv(LOG), fitted)[0], LOG)
    wide = read(csv(LOG))[0]
    check(read(csv(LONG), wide)[0], LOG)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("status", "GOOD (non-specific)", "Uncertain_LastUsableValue"),
        ("OPCQuality", 192, 0),
        ("StatusCode", 0, 2**31),
        ("good", True, False),
        ("flag", 0, 1),
    ],
)
def test_a_reading_of_bad_quality_is_missing(csv, name, good, bad):
    is_bad = LONG.index.isin([4, 8])
    long = LONG.assign(value=LONG.value.mask(is_bad, 0), **{name: np.where(is_bad, bad, good)})
    fitted, said = read(csv(long))
    check(fitted, without([1, 2], "pressure"))
    assert "2 reading(s) are read as missing" in said
    assert np.isnan(read(csv(long[4:6]), fitted)[0].data[0, 0])
    assert read(csv(long), ignore=[name])[0].data[1, 0] == 0


def test_codes_of_quality_that_could_go_either_way_are_refused(csv):
    with pytest.raises(InputError, match=r"unclear.*--ignore quality"):
        read(csv(LONG.assign(quality=np.arange(240) // 4 % 2)))


def test_words_sentinels_and_units_among_the_values(csv):
    long = LONG.assign(value=LONG.value.astype(object), unit=UNITS * 60)
    long.loc[[4, 8], "value"] = ["I/O Timeout", -9999]
    fitted = read(csv(long))[0]
    check(fitted, without([1, 2], "pressure"))
    with pytest.raises(InputError, match=r"the unit is psi.*bar"):
        read(csv(long.replace({"bar": "psi"})), fitted)
    long.loc[12, "value"] = "1..2"
    with pytest.raises(InputError, match=r"line 14, column 'value' \(pressure\)"):
        read(csv(long))
    check(
        read(csv(LONG.assign(value=LONG.value.astype(str) + [" " + u for u in UNITS] * 60)))[0], LOG
    )


def test_a_bad_first_reading_is_no_header(csv):
    with pytest.raises(InputError, match=r"line 2.*'about 12'"):
        read(csv(LONG.assign(value=["about 12", *LONG.value[1:]])))


@pytest.mark.parametrize("count", [1, 60])
def test_tags_that_are_padded_with_nul_bytes(csv, count):
    text = LONG.to_csv(index=False)
    for name in SENSORS:
        text = text.replace(name, name.ljust(12, "\0"), count)
    check(read(csv(text))[0], LOG)


def test_tags_that_are_polled_one_after_another_share_a_row(csv):
    long = LONG.assign(time=LONG.time + pd.to_timedelta([0, 120, 250, 900] * 60, "ms"))
    fitted, said = read(csv(long))
    check(fitted, LOG)
    assert "180 reading(s) follow another" in said
    check(read(csv(long[:4]), fitted)[0], LOG[:1])


def test_a_repeated_hour_loses_no_reading_and_a_repeated_export_adds_none(csv):
    frame = pump(rows=24, start="2024-10-27 00:00", step="15min")
    long = melted(frame)
    back = {time: time - pd.Timedelta("1h") for time in frame.time[12:]}
    check(read(csv(long.replace({"time": back})))[0], frame.replace({"time": back}))
    samples, said = read(csv(pd.concat([LONG[:160], LONG[120:]])))
    check(samples, LOG)
    assert "left out 40 reading(s)" in said


def test_machines_are_units_or_part_of_the_tag(csv):
    both = pd.concat([pump(n).assign(host=host) for n, host in enumerate("ab")])
    path = csv(melted(both, keys=["time", "host"]))
    samples = read(path, unit="host")[0]
    check(samples, both.sort_values("time", kind="stable"))
    assert samples.units.tolist() == ["a", "b"] * 60
    wide = LOG[["time"]].join([pump(n)[SENSORS].add_prefix(f"{h}.") for n, h in enumerate("ab")])
    check(read(path)[0], wide, list(wide)[1:])


def test_a_label_and_kept_columns(csv):
    long = LONG.assign(label=(LONG.index == 6).astype(int), shift="007")
    samples = read(csv(long), label="label")[0]
    check(samples, LOG)
    assert np.flatnonzero(samples.labels).tolist() == [1]
    kept = read(csv(long), samples, keep=["time", "shift", "flow"])[0].kept
    assert kept.iloc[1].tolist() == [str(LOG.time[1]), "007", LOG.flow[1]]


def test_a_folder_of_a_file_for_each_tag_day_or_machine(tmp_path):
    for tag, rows in LONG.groupby("tag"):
        write(tmp_path / "tags" / f"{tag}.csv", rows)
    check(read(tmp_path / "tags")[0], LOG)
    for number, rows in enumerate([LONG[:100], LONG[100:]]):
        write(tmp_path / "days" / f"{number}.csv", rows)
        write(tmp_path / "pumps" / f"{number}.csv", melted(pump(number)))
    check(samples := read(tmp_path / "days")[0], LOG)
    assert samples.ids[25] == "1.csv:0"
    check(read(tmp_path / "pumps", unit="file")[0], pd.concat([pump(0), pump(1)]))
