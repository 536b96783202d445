"""`--join` on a simulated chiller, against a plain search for each row's latest entry."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import DataWarning, InputError
from jaxad.kinds import Request, samples_of

START = pd.Timestamp("2025-06-02")
HOUR = pd.Timedelta(hours=1)


def simulate_chiller(hours=48, first=0):
    times = pd.date_range(START + first * HOUR, periods=6 * hours, freq="10min")
    return pd.DataFrame({"time": times, "power": np.random.default_rng(0).normal(size=len(times))})


def simulate_weather(hours=48, seed=1):
    times = pd.date_range(START, periods=hours, freq="h")
    return pd.DataFrame({"when": times, "air": np.random.default_rng(seed).normal(20, 5, hours)})


def latest(times, entries, column, most=pd.Timedelta.max):
    """The entries' first column holds their times."""
    stamps = entries.iloc[:, 0]
    found = [entries[(stamps <= time) & (time - stamps <= most)] for time in times]
    return [
        rows.sort_values(stamps.name)[column].iloc[-1] if len(rows) else np.nan for rows in found
    ]


def read(rows, join, fitted=None, **request):
    return samples_of(rows, fitted and fitted.preprocessing, Request(join=join, **request))


def values_of(samples, name):
    return samples.data[:, samples.preprocessing.schema.positions([name])].squeeze()


def test_each_row_takes_the_latest_entry_as_context(tmp_path):
    rows = simulate_chiller().sample(frac=1, random_state=0)
    weather = simulate_weather()
    text = weather[::-1].to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False)
    (tmp_path / "weather.txt").write_text(f"Station 12\n\n{text}", "utf-16")
    for source in (weather, weather.set_index("when"), str(tmp_path / "weather.txt")):
        samples = read(rows, source)
        assert samples.preprocessing.context == ("air",)
        np.testing.assert_allclose(
            values_of(samples, "air"), latest(rows.time, weather, "air"), 1e-6
        )


@pytest.mark.filterwarnings("ignore:.*empty cell.s. are inferred")
def test_weather_goes_stale_and_nothing_comes_before_its_first_entry():
    fitted = read(simulate_chiller(), simulate_weather())
    rows = simulate_chiller(20, first=-2)
    weather = simulate_weather(5)
    with pytest.warns(DataWarning, match="77 for air"):
        samples = read(rows, weather, fitted)
    wanted = latest(rows.time, weather, "air", most=3 * HOUR)
    np.testing.assert_allclose(values_of(samples, "air"), wanted, 1e-6)


@pytest.mark.parametrize("steps", [[8] * 14, [1, 9, 2, 30, 1, 5, 7, 2, 11, 3, 1, 6], [5, 9]])
def test_a_schedule_holds_until_it_changes(steps):
    starts = START + HOUR * np.cumsum([0, *steps])
    schedule = pd.DataFrame({"start": starts, "shift": np.resize(["day", "night"], len(starts))})
    schedule.insert(1, "end", starts + HOUR + pd.to_timedelta(np.arange(len(starts)), "s"))
    fitted = read(simulate_chiller(120), schedule, running="shift == day")
    rows = simulate_chiller(30, first=900)
    for samples, times in ((fitted, fitted.times), (read(rows, schedule, fitted), rows.time)):
        wanted = np.array(latest(times[::7], schedule, "shift")) == "day"
        np.testing.assert_array_equal(values_of(samples, "shift")[::7, 0], wanted)


def test_names_that_clash_are_kept_apart():
    rows = simulate_chiller().rename(columns={"power": "Air"})
    files = [simulate_weather(seed=1), simulate_weather(seed=2)]
    samples = read(rows, files, read(rows, files))
    assert samples.preprocessing.names == ["Air", "joined.air", "joined.joined.air"]
    wanted = [rows.Air, *(latest(rows.time, file, "air") for file in files)]
    np.testing.assert_allclose(samples.data.T, wanted, 1e-6)


def test_each_machine_takes_its_own_entries():
    rows = pd.concat([simulate_chiller(12).assign(site=site) for site in ("A", "B")])
    files = [simulate_weather(seed=1).assign(Site="a"), simulate_weather(seed=2).assign(Site="b")]
    samples = read(rows, pd.concat(files), unit="site")
    wanted = [latest(rows.time[:72], file, "air") for file in files]
    np.testing.assert_allclose(values_of(samples, "air").reshape(2, -1), wanted, 1e-6)


def test_zones_are_converted_and_a_side_with_none_goes_by_the_clock():
    rows = simulate_chiller(12)
    weather = simulate_weather()
    zoned_rows = rows.assign(time=rows.time.dt.tz_localize("Europe/Berlin"))
    zoned = weather.assign(when=weather.when.dt.tz_localize("Europe/Berlin"))
    wanted = latest(rows.time, weather, "air")
    in_utc = zoned.assign(when=zoned.when.dt.tz_convert("UTC"))
    np.testing.assert_allclose(values_of(read(zoned_rows, in_utc), "air"), wanted, 1e-6)
    for pair in ((zoned_rows, weather), (rows, zoned)):
        with pytest.warns(DataWarning, match="joined as written"):
            np.testing.assert_allclose(values_of(read(*pair), "air"), wanted, 1e-6)


def test_a_model_names_the_columns_that_it_misses_unless_the_data_has_them():
    rows = simulate_chiller()
    fitted = read(rows, simulate_weather())
    for join in ((), simulate_weather().rename(columns={"air": "wind"})):
        with pytest.raises(InputError, match=r"lacks 'air'.*--join"):
            read(rows, join, fitted)
    with pytest.raises(InputError, match=r"lacks 'air'.*--join"):
        fitted.preprocessing.prepare(rows, None, None, True)
    assert (values_of(read(rows.assign(air=7.0), (), fitted), "air") == 7).all()


def test_what_cannot_be_joined_is_refused(tmp_path):
    rows = simulate_chiller()
    weather = simulate_weather()
    (tmp_path / "bad.csv").write_text(
        weather.astype(object).replace({weather.air[3]: "1.2.3"}).to_csv(index=False)
    )
    for data, join, message in [
        (rows[["power"]], weather, "has no times"),
        (rows, weather[["air"]], "no column of times"),
        (rows, weather[["when"]], "no column to join"),
        (simulate_chiller(first=500), weather, "no entry for any row"),
        (rows, tmp_path / "bad.csv", "bad.csv, line 5"),
        (rows, tmp_path / "absent.csv", "absent.csv"),
    ]:
        with pytest.raises(InputError, match=message):
            read(data, join)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
def test_watch_sees_the_file_grow(tmp_path):
    weather = simulate_weather(120)
    rows = simulate_chiller(120)
    rows["power"] += 3 * weather.air.to_numpy().repeat(6)
    request = Request(join=tmp_path / "weather.csv")
    weather[:110].to_csv(tmp_path / "weather.csv", index=False)
    jaxad.save(jaxad.fit(rows[:600], request=request, probes=0), tmp_path / "model")
    model = jaxad.load(tmp_path / "model")
    with pytest.raises(InputError, match="lacks 'air'"):
        next(jaxad.watch(model, io.BytesIO(rows.to_csv(index=False).encode())))

    rows[600:660].to_csv(tmp_path / "live.csv", index=False)
    scores = []
    for line in jaxad.watch(model, tmp_path / "live.csv", samples=True, once=True, request=request):
        scores += [line["score"]] if "id" in line else []
        if line.get("id") == 59:
            weather[110:].to_csv(tmp_path / "weather.csv", mode="a", header=False, index=False)
            rows[660:].to_csv(tmp_path / "live.csv", mode="a", header=False, index=False)
    wanted = model.predict(rows[600:].assign(air=weather.air.to_numpy().repeat(6)[600:]))
    np.testing.assert_allclose(scores, wanted["score"], rtol=2e-3)
