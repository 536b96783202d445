"""Long forms and messages give `fit`, `score` and `watch` the rows that were sent."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data import Dialect
from jaxad.data.formats.tables import assembling
from jaxad.data.simulated.logs import history_and_sequel
from jaxad.kinds import Request, samples_of
from tests.live import messages
from tests.live.messages import SENSORS

pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")

LAYOUTS = [*messages.OF_ONE_MACHINE, *messages.OF_A_FLEET]
FLEET = history_and_sequel(0, 700, units=2)[0][["time", "unit", *SENSORS]][:120]
PUMP = FLEET[FLEET.unit == "pump-1"].drop(columns="unit").reset_index(drop=True)


@pytest.fixture
def read(tmp_path):
    def run(data, kind=None, **flags):
        (tmp_path / "log.txt").write_bytes(data)
        return samples_of(tmp_path / "log.txt", kind, Request(**flags))

    return run


def last_levels(names):
    return [name.rpartition("/")[2] for name in names]


def assert_has_rows(samples, log):
    assert last_levels(samples.preprocessing.names) == SENSORS
    np.testing.assert_allclose(samples.data, log[SENSORS], rtol=1e-6)
    assert (abs(samples.times - log.time.to_numpy()) < np.timedelta64(10, "ms")).all()
    assert (samples.units is None) == ("unit" not in log)
    assert samples.units is None or last_levels(samples.units) == log.unit.tolist()


@pytest.mark.parametrize("write", LAYOUTS)
def test_fit_finds_the_sensors_and_nothing_of_the_envelope(read, write):
    assert_has_rows(read(write(PUMP)), PUMP)


@pytest.mark.parametrize("write", messages.OF_A_FLEET)
def test_a_topic_or_a_tag_names_the_machine(read, write):
    assert_has_rows(read(write(FLEET)), FLEET)


def test_topics_that_are_not_numbered_are_parts_of_one_machine_unless_told(read):
    parts = FLEET.assign(unit=FLEET.unit.map({"pump-1": "inlet", "pump-2": "outlet"}))
    samples = read(messages.mqtt_values(parts))
    assert samples.units is None and len(samples) == len(PUMP)
    assert samples.preprocessing.names[2:4] == ["plant/inlet/current", "plant/outlet/flow"]
    assert_has_rows(read(messages.mqtt_values(parts), unit="topic"), parts)


def test_a_wrong_guess_of_machines_can_be_undone(read):
    samples = read(messages.mqtt_objects(FLEET), dialect=Dialect(long=("topic", "*")))
    assert samples.units is None and samples.preprocessing.names[3] == "plant/pump-2.flow"


def test_flags_find_inner_keys_by_either_name(read):
    samples = read(messages.telegraf(FLEET), unit="host", ignore=["fields.flow"])
    assert samples.preprocessing.names == SENSORS[1:]
    assert samples.preprocessing.units == ("pump-1", "pump-2")


def test_a_host_that_is_renamed_stays_one_machine(read):
    renamed = PUMP.assign(unit=np.where(PUMP.index < 30, "box-1", "box-2"))
    assert_has_rows(read(messages.telegraf(renamed)), PUMP)


def test_a_sensor_may_be_called_as_a_key_of_the_envelope(read):
    sent = [(t, "mixer", {"mid": x["flow"], "top": 2}) for t, _, x in messages.each_row(PUMP)]
    samples = read(messages.publish(sent))
    assert samples.preprocessing.names == ["payload.mid", "top"]
    np.testing.assert_allclose(samples.data[:, 0], PUMP.flow, rtol=1e-6)


def test_a_model_that_took_the_envelope_for_sensors_still_reads_it(read):
    """As the release did, whose models have these names."""
    data = messages.mqtt_objects(PUMP)
    flat = pd.json_normalize(list(map(json.loads, data.splitlines()))).assign(tst=PUMP.time)
    old = samples_of(flat)
    assert {"qos", "topic", "payload.flow"} <= set(old.preprocessing.names)
    np.testing.assert_array_equal(read(data, old.preprocessing).data, old.data)


@pytest.fixture(scope="module")
def wide_model(pumps):
    history = pumps.history[pumps.history.unit == "pump-1"].drop(columns="unit")
    return jaxad.fit(history[:1500], method="pca", probes=0)


@pytest.fixture(scope="module")
def later(pumps):
    """With a fault, some lost readings, and a sensor that stops for the last rows."""
    log = pumps.log[pumps.log.unit == "pump-1"].drop(columns="unit")[230:290]
    log = log.reset_index(drop=True)
    log.loc[20:40, "flow"] *= 3
    log.loc[[5, 6, 30], "pressure"] = np.nan
    log.loc[56:, "current"] = np.nan
    return log


def refitted(model, kind):
    """The model as if it had been fitted to those columns, which saves a fit for each layout."""
    ours = model.preprocessing
    columns = zip(ours.schema.used, kind.names, strict=True)
    used = tuple(dataclasses.replace(column, name=name) for column, name in columns)
    schema = dataclasses.replace(kind.schema, used=used)
    return dataclasses.replace(
        model, preprocessing=dataclasses.replace(ours, schema=schema, time=kind.time)
    )


@pytest.mark.slow
@pytest.mark.parametrize("write", LAYOUTS)
def test_watch_and_score_agree_with_the_wide_table(
    wide_model, later, watched, read, write, tmp_path
):
    model = refitted(wide_model, read(write(PUMP)).preprocessing)
    data = write(later)
    (path := tmp_path / "later.txt").write_bytes(data)
    np.testing.assert_allclose(model.predict(path).score, wide_model.predict(later).score, 1e-4)
    for size in (len(data) // 17, len(data)):
        watched(model, data, size).check_against(model, path)


@pytest.mark.slow
@pytest.mark.parametrize("write", [x for x in LAYOUTS if x is not messages.key_per_message])
def test_a_model_of_a_wide_table_follows_them_too(wide_model, later, watched, write, tmp_path):
    data = write(later)
    (path := tmp_path / "later.txt").write_bytes(data)
    first, *rest = data.splitlines(keepends=True)
    lines = watched(wide_model, data, len(data) // 3 if rest else len(first) // 3)
    lines.check_against(wide_model, path)
    np.testing.assert_allclose(lines.samples.score, wide_model.predict(later).score, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("write", [messages.telegraf, messages.mqtt_values])
def test_a_fleet_in_messages(pumps, watched, read, write, tmp_path):
    kind = read(write(FLEET)).preprocessing
    model = refitted(pumps.model, kind)
    log = pumps.log[440:620].copy()
    log.loc[[450, 471], "flow"] = np.nan
    if write is messages.mqtt_values:
        log["unit"] = log.unit.str.upper()
    data = write(log).replace(b"plant/", b"")
    (path := tmp_path / "later.txt").write_bytes(data)
    ours = dataclasses.replace(model.preprocessing, unit=kind.unit)
    model = dataclasses.replace(model, preprocessing=ours)
    lines = watched(model, data, len(data) // 7)
    lines.check_against(model, path)
    np.testing.assert_allclose(lines.samples.score, pumps.model.predict(log).score, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "write", [messages.long_csv, messages.influx_by_field, messages.mqtt_values]
)
def test_a_stop_between_the_readings_of_a_row_changes_nothing(
    wide_model, later, watched, write, tmp_path
):
    data = write(later)
    path = tmp_path / "later.txt"
    lines = None
    for share in (0.05, 0.31, 0.83):
        path.write_bytes(data[: int(share * len(data))])
        turns = iter([False] * 2)
        options = {"once": False, "until": lambda turns=turns: next(turns, True)}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(assembling, "WAIT_SECONDS", np.inf)
            lines = watched(wide_model, path, state=tmp_path / "state", then=lines, **options)
    path.write_bytes(data)
    lines = watched(wide_model, path, state=tmp_path / "state", then=lines)
    expected = wide_model.predict(path).score[:-1]  # the last row may yet get its current
    np.testing.assert_allclose(lines.samples.score, expected, rtol=2e-3)


@pytest.mark.slow
def test_the_rows_that_wait_in_a_folder_come_before_the_next_file(
    wide_model, later, watched, tmp_path
):
    gappy = later.assign(current=later.current.mask(later.index.isin([28, 29])))
    (tmp_path / "1.jsonl").write_bytes(messages.telegraf(gappy[:30]))
    (tmp_path / "2.jsonl").write_bytes(messages.telegraf(gappy[30:]))
    watched(wide_model, tmp_path).check_against(wide_model, tmp_path)


@pytest.mark.slow
def test_a_bad_or_repeated_message_costs_no_row(wide_model, later, watched):
    sent = messages.long_json(later).splitlines(keepends=True)
    wanted = later.copy()
    for line, value in [(0, "Zzz"), (4, "5 psi"), (8, 1e300)]:
        sent[line] = messages.as_lines([json.loads(sent[line]) | {"value": value}])
        wanted.loc[line // 3, SENSORS[line % 3]] = np.nan
    sent[30:30] = [sent[3], sent[29], b"offline\n", b'{"time":"soon","sensor":"flow","value":1}\n']
    for size in (900, 2**20):
        lines = watched(wide_model, b"".join(sent), size)
        np.testing.assert_allclose(lines.samples.score, wide_model.predict(wanted).score, rtol=2e-3)
        assert sum("(skipped)" in text for text in lines.warnings) == 2


@pytest.mark.slow
def test_a_coarse_clock_makes_no_steady_reading_a_repeat(wide_model, later, watched, tmp_path):
    log = later.dropna().assign(time=later.time.dt.floor("30min"), pressure=3.0)
    (path := tmp_path / "log.jsonl").write_bytes(messages.mqtt_objects(log))
    lines = watched(wide_model, path)
    lines.check_against(wide_model, path)
    assert len(lines.samples) == len(log)


@pytest.mark.slow
def test_a_batch_may_be_longer_than_is_read_at_once(wide_model, later, watched, tmp_path):
    metrics = [x | {"tags": {"note": "x" * 10_000}} for x in messages.list_metrics(later)]
    (path := tmp_path / "batch.json").write_bytes(messages.as_lines([{"metrics": metrics}]))
    assert path.stat().st_size > 2**20
    watched(wide_model, path).check_against(wide_model, path)


def feed(assembler, *readings):
    """The rows that (second, sensor) readings complete, each as its second and its sensors."""
    rows = []
    for second, sensor in readings:
        reading = assembling.Reading("", int(second * 1e9), sensor, 1.0, {}, 1)
        rows += assembler.add(reading, "ab")
    return summarise(rows)


def summarise(rows):
    return [(row.first / 1e9, "".join(row.cells)) for row in rows]


def test_a_row_is_given_as_soon_as_nothing_more_can_come_for_it():
    assembler = assembling.Assembler(0.5, None)
    assert feed(assembler, (10, "a")) == []
    assert feed(assembler, (10.2, "b")) == [(10, "ab")]
    assert feed(assembler, (20, "a"), (30, "a")) == []
    assert feed(assembler, (30, "b")) == [(20, "a"), (30, "ab")]


def test_a_row_waits_for_a_lost_reading_only_so_long(monkeypatch):
    assembler = assembling.Assembler(3600, None)
    feed(assembler, (0, "a"), (1e5, "a"))
    assert not list(assembler.take_overdue(is_idle=True))
    monkeypatch.setattr(assembling, "WAIT_SECONDS", 0)
    assert not list(assembler.take_overdue(is_idle=False))
    assert summarise(assembler.take_overdue(is_idle=True)) == [(0, "a")]
    assert summarise(assembler.take_all(is_final=True)) == [(1e5, "a")]


def test_rows_from_the_future_do_not_wait_for_it():
    assembler = assembling.Assembler(0, None)
    assert feed(assembler, (1e6, "a"), (10, "a"), (10, "b")) == [(1e6, "a"), (10, "ab")]


def test_what_waits_is_bounded(monkeypatch):
    monkeypatch.setattr(assembling, "_MOST_HELD", 100)
    assembler = assembling.Assembler(0, None)
    assert len(feed(assembler, *((second, "a") for second in range(1000)))) == 900
