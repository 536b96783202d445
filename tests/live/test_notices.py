"""What stops, is renamed or is new gets a line that names it, and costs no other reading."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.live import roster
from tests.live import messages

pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")


def notices_of(lines, *fields):
    return [tuple(map(line.get, ["notice", *fields])) for line in lines if "notice" in line]


def as_json(log):
    rows = log.astype({"time": str}).to_dict("records")
    return messages.as_lines({key: x for key, x in row.items() if not pd.isna(x)} for row in rows)


def as_csv(log):
    return log.to_csv(index=False).encode()


def as_telegraf(log):
    return messages.telegraf(log).replace(b"host", b"unit")


@pytest.mark.slow
@pytest.mark.parametrize("write", [as_json, as_csv, as_telegraf])
@pytest.mark.parametrize("size", [1700, 2**20])
def test_a_sensor_that_stops_is_named_and_so_is_its_return(pumps, watched, write, size):
    log = pumps.log[:160].copy()
    second = log.index[log.unit == "pump-2"]
    log.loc[second[10:60], "pressure"] = np.nan
    log.loc[second[5:24], "flow"] = np.nan  # one row too few
    lines = watched(pumps.model, write(log), size)
    told = notices_of(lines, "unit", "sensor")
    assert told == [("stopped", "pump-2", "pressure"), ("resumed", "pump-2", "pressure")]
    times = [pd.Timestamp(time).tz_localize(None) for _, time in notices_of(lines, "time")]
    assert times == log.time[second[[29, 60]]].tolist()
    assert len(lines.samples) == len(log)


@pytest.mark.slow
@pytest.mark.parametrize("write", [as_json, as_csv, as_telegraf])
def test_a_renamed_key_is_told_by_both_names_across_a_restart(pumps, watched, tmp_path, write):
    log = pumps.log[:200:2]
    path = tmp_path / "log.txt"
    lines = None
    for stop in (55, 100):
        path.write_bytes(write(log[:50]) + write(log[50:stop]).replace(b"flow", b"q_lpm"))
        lines = watched(pumps.model, path, state=tmp_path / "state", then=lines)
    assert notices_of(lines, "sensor", "keys") == [("renamed", "flow", ["q_lpm"])]
    assert len(lines.samples) >= 99 and "abstain" not in set(lines.samples.decision)


def test_a_key_that_comes_long_after_a_stop_is_told_too(pumps, watched):
    log = pumps.log[:200:2].assign(note=1)
    log = log.assign(flow=log.flow[:50], q=log.flow[90:])
    told = notices_of(watched(pumps.model, as_json(log)), "sensor", "keys")
    assert told == [("stopped", "flow", None), ("renamed", "flow", ["q"])]


@pytest.fixture(scope="module")
def table_model():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=list("abc"))
    rows["c"] = rows.c[::10]
    return jaxad.fit(rows, method="mahalanobis")


def test_a_slow_sensor_may_miss_more_rows(table_model, watched):
    for count, expected in [(150, []), (250, [("stopped", "c")])]:
        lines = watched(table_model, b"a,b,c\n" + b"0.1,0.2,\n" * count)
        assert notices_of(lines, "sensor") == expected


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999"])
def test_an_infinite_cell_costs_no_row_of_a_table(table_model, watched, cell):
    lines = watched(table_model, f"a,b,c\n0,0,0\n{cell},50,0\n".encode())
    assert lines.samples.decision.tolist() == ["normal", "anomaly"]
    assert "line 3, column 'a'" in lines.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("size", [400, 2**20])
@pytest.mark.parametrize(("cell", "lost"), [(float("inf"), 0), ("Zzz", 2), (1e39, 2)])
def test_a_sensor_that_keeps_sending_nonsense_costs_its_cell(pumps, watched, size, cell, lost):
    log = pumps.log[:60:2].astype({"flow": object})
    log.loc[6:, "flow"] = cell
    lines = watched(pumps.model, as_json(log), size)
    assert len(lines.samples) == len(log) - lost
    assert notices_of(lines, "sensor") == [("stopped", "flow")]


def test_an_unknown_machine_is_named_once(pumps, watched):
    log = pumps.log[:20].replace("pump-2", 'new "one"')
    lines = watched(pumps.model, as_json(log), 500)
    assert notices_of(lines, "unit") == [("unknown", 'new "one"')]


@pytest.mark.slow
def test_unknown_machines_take_bounded_space(pumps, watched, tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "MOST_UNKNOWN", 3)
    log = pumps.log[:400:2].assign(flow=1e3, unit=[f"new-{row // 20}" for row in range(200)])
    (path := tmp_path / "log.jsonl").write_bytes(as_json(log))
    lines = watched(pumps.model, path, state=tmp_path / "state")
    assert len(notices_of(lines)) == len(lines.events("start")) == 10
    assert lines.events("end").unit.tolist() == [f"new-{number}" for number in range(7)]
    saved = json.dumps(json.loads((tmp_path / "state" / "watch.json").read_text())["state"])
    assert [number for number in range(10) if f'"new-{number}"' in saved] == [7, 8, 9]
