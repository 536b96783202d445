"""`score` in chunks must print what it prints of the whole file: results, summary and warnings."""

import gzip

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.formats.tables import decoding
from jaxad.kinds import Request
from jaxad.model.running import Runner

pytestmark = pytest.mark.slow

SENSORS = ["flow", "heat", "load"]
ROWS = 1500


def log_of(seed, rows=ROWS, start="2024-03-10", units=()):
    """Every 10 minutes, with a daily rhythm, so that a wrong clock changes the scores."""
    rng, steps = np.random.default_rng(seed), np.arange(rows) // max(1, len(units))
    wave = np.sin(2 * np.pi * steps / 144)[:, None] * [3, 1, 2]
    log = pd.DataFrame((20 + wave + rng.normal(0, 0.3, (rows, 3))).round(3), columns=SENSORS)
    log.insert(0, "time", pd.Timestamp(start) + pd.to_timedelta(10 * steps, "min"))
    log["mode"] = rng.choice(["run", "idle"], rows)
    return log.assign(pump=np.resize(units, rows)) if units else log


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder, history = tmp_path_factory.mktemp("models"), log_of(0, 900, "2024-02-01")
    fleet = log_of(1, 1800, "2024-02-01", ["a", "b"])
    fitted = {
        "log": jaxad.fit(history),
        "fleet": jaxad.fit(fleet, request=Request(unit="pump")),
        "untimed": jaxad.fit(history.drop(columns="time"), kind="log"),
        "table": jaxad.fit(history.drop(columns="time"), method="pca"),
    }
    for name, model in fitted.items():
        jaxad.save(model, folder / name)
    return folder


@pytest.fixture
def compare(models, jaxad_command, monkeypatch):
    """Scores a file both ways, and gives the outcome and whether it was scored in chunks."""

    def run(model, path, *flags, characters=6000, job="score"):
        whole = jaxad_command(job, models / model, path, *flags)
        calls, judge = [], Runner.judge
        with monkeypatch.context() as patch:
            patch.setattr(decoding, "CHUNK_BYTES", characters)
            patch.setattr("jaxad.kinds.ordering.ROWS_AT_ONCE", 80)
            patch.setattr(Runner, "judge", lambda *a: calls.append(1) or judge(*a))
            found = jaxad_command(job, models / model, path, *flags)
        said = [line for line in found.err.splitlines() if "held and sorted" not in line]
        assert (found.status, said) == (whole.status, whole.err.splitlines())
        assert found.out.splitlines() == whole.out.splitlines()
        assert (len(calls) == 1) == ("held and sorted" in found.err)
        return found, len(calls) > 1

    return run


def saved(tmp_path, log, **options):
    log.to_csv(path := tmp_path / "later.csv", index=False, **options)
    return path


def with_cell(log, row, name, cell):
    log = log.astype({name: object})
    log.loc[row, name] = cell
    return log


def messy(log):
    """With all that the warnings count, here and there, and a fault that lasts."""
    log.loc[900:, "heat"] += 6
    log.loc[[5, 700, 701], "load"] = np.nan
    log.loc[[40, 1400], "flow"] = -9999
    log.loc[[511, 1024], [*SENSORS, "mode"]] = np.nan
    log.loc[[300, 1200, 1201], "mode"] = ["purge", "test", "purge"]
    log = with_cell(with_cell(log, [1100, 1101], "flow", "Bad"), 20, "heat", "Timeout")
    return log.assign(note=np.resize(["007", "", "=1+1", "a, b"], len(log)))


@pytest.mark.parametrize("model", ["log", "fleet", "untimed", "table"])
def test_a_messy_file_in_chunks(compare, tmp_path, model):
    log = messy(log_of(2, units=["b", "a", "b"] if model == "fleet" else ()))
    for row, hours in ((512, 5), (800, 9), (1300, 9)):
        log.loc[row:, "time"] += pd.Timedelta(hours=hours)
    log = log.drop(columns="time") if model in ("untimed", "table") else log
    found, in_chunks = compare(model, saved(tmp_path, log), "--explain", "--keep", "note,flow")
    assert in_chunks
    said = ["status word", "sentinel", "purge, test", "empty cell", "no readings", "Far more"]
    said += {"log": ["3 gap(s)"], "fleet": ["6 gap(s)", "repeat the time"]}.get(model, [])
    assert [words for words in said if words not in found.err] == []


@pytest.mark.parametrize("characters", [150, 20_000])
def test_chunks_may_be_far_smaller_or_larger_than_a_batch(compare, tmp_path, characters):
    log = log_of(3, 540 if characters < 1000 else ROWS)
    log.loc[100:200, "flow"] -= 5  # a fault that passes
    log.loc[60:, "time"] += pd.Timedelta(days=1)
    found, in_chunks = compare("log", saved(tmp_path, log), characters=characters)
    assert in_chunks and "for a while" in found.err


def spelt(form, start="2024-03-10"):
    return lambda _: (log := log_of(4, start=start)).assign(time=log.time.dt.strftime(form))


def epochs(log):
    return log.assign(time=(log.time - pd.Timestamp(0)) // pd.Timedelta(seconds=1))


def from_seconds_to_milliseconds(log):
    return epochs(log).assign(time=lambda log: log.time * np.where(log.index < 1000, 1, 1000))


IN_CHUNKS = {
    "epochs": epochs,
    "zones": spelt("%Y-%m-%dT%H:%M:%S+02:00"),
    "day first, as a late row shows": spelt("%d/%m/%Y %H:%M", "2024-03-04"),
    "another pace": lambda log: log.assign(time=log.time[0] + 3 * (log.time - log.time[0])),
    "repeated times": lambda log: log.assign(time=log.time.dt.floor("20min")),
    "a row with no time": lambda log: with_cell(log, 1400, "time", None),
    "month first, as a late row shows": spelt("%m/%d/%Y %H:%M", "2024-03-04"),
    "month first, as only the steps show": spelt("%m/%d/%Y %H:%M", "2024-03-01"),
    "a clock that passes midnight": spelt("%H:%M:%S"),
    "times under another name": lambda log: log.rename(columns={"time": "timestamp"}),
    "a word of the logger's own": lambda log: with_cell(log, [9, 700, 1400], "flow", "Plugged"),
    "a total": lambda log: with_cell(log, ROWS - 1, "time", "Total"),
    "cells of several lines": lambda log: log.assign(note="a\n" * 3),
}
SORTED = {
    "newest first": lambda log: log[::-1],
    "newest first, by a clock alone": lambda log: spelt("%H:%M:%S")(log)[::-1],
    "a late row": lambda log: with_cell(log, 1400, "time", log.time[3]),
}
REFUSED = {
    "a damaged cell": lambda log: with_cell(log, 1400, "flow", "2x.5.1"),
    "a stray word": lambda log: with_cell(log, 1400, "flow", "Plugged"),
}


@pytest.mark.parametrize("case", [*IN_CHUNKS, *SORTED])
def test_a_log_is_held_whole_only_to_be_sorted(compare, tmp_path, case):
    log = (IN_CHUNKS | SORTED)[case](log_of(4))
    found, in_chunks = compare("log", saved(tmp_path, log))
    assert found.status == 0 and in_chunks == (case in IN_CHUNKS)


@pytest.mark.parametrize("case", REFUSED)
def test_a_late_cell_that_contradicts_the_schema_is_refused(compare, tmp_path, case):
    assert compare("log", saved(tmp_path, REFUSED[case](log_of(4))))[0].refused("line 1402")


def test_a_change_of_epoch_is_refused(models, jaxad_command, tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 6000)
    path = saved(tmp_path, from_seconds_to_milliseconds(log_of(4)))
    assert jaxad_command("score", models / "log", path).refused("expected a date or time")


@pytest.mark.parametrize("model", ["log", "fleet", "table"])
def test_events_in_chunks(compare, tmp_path, model):
    log = messy(log_of(2, units=["b", "a"] if model == "fleet" else ()))
    found, in_chunks = compare(model, saved(tmp_path, log), job="events")
    assert in_chunks and found.table.samples.max() > 250


def test_a_folder_and_json_lines_in_chunks(compare, tmp_path):
    log = messy(log_of(2)).drop(columns="note").astype({"time": str})
    (folder := tmp_path / "days").mkdir()
    for number, rows in enumerate(np.split(np.arange(ROWS), [30, 60, 900, 950])):
        log.iloc[rows].to_csv(folder / f"{number}.csv", index=False)
    log.to_json(tmp_path / "later.jsonl", orient="records", lines=True)
    assert compare("log", folder)[1] and compare("log", tmp_path / "later.jsonl")[1]


def test_columns_follow_a_new_header(compare, tmp_path):
    log = log_of(4)
    expected = compare("log", saved(tmp_path, log))[0].out
    text = log[:700].to_csv(index=False) + log[700:].iloc[:, ::-1].to_csv(index=False)
    (tmp_path / "later.csv").write_text(text)
    assert compare("log", tmp_path / "later.csv")[0].out == expected


def test_a_given_order_of_dates_needs_no_late_row(compare, tmp_path):
    path = saved(tmp_path, spelt("%m/%d/%Y %H:%M", "2024-03-01")(None))
    assert compare("log", path, "--date-order", "mdy", "--time", "time")[1]


def test_a_late_unit_that_the_model_lacks(compare, tmp_path):
    log = with_cell(log_of(5, units=["a", "b"]), 1400, "pump", "c")
    assert "has no unit c" in compare("fleet", saved(tmp_path, log))[0].err


@pytest.mark.parametrize("whole_numbers", [0, 1200])
def test_decimal_commas_from_the_start_or_only_late(compare, tmp_path, whole_numbers):
    table = log_of(6)[[*SENSORS, "mode"]].astype(str)
    for name in SENSORS:
        early = table[name].str.split(".").str[0]
        table[name] = early.where(table.index < whole_numbers, table[name].str.replace(".", ","))
    found, in_chunks = compare("table", saved(tmp_path, table, sep=";"))
    assert found.status == 0 and in_chunks


def test_blank_lines_and_missed_readings_below_a_title(compare, tmp_path):
    lines = log_of(7)[[*SENSORS, "mode"]].to_csv(index=False).splitlines()
    lines[800:800] = ["", "NaN,NaN,NaN,NaN", ",,,"]
    (path := tmp_path / "later.csv").write_text("\r\n".join(["Pump 4", *lines, ""]), "utf-16")
    found, in_chunks = compare("table", path, "--keep", "flow")
    assert in_chunks and len(found.table) == ROWS + 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_log_that_is_being_written(compare, tmp_path, encoding):
    text = log_of(8).to_csv(index=False) + "2024-03-20 10:00:00,2"
    (path := tmp_path / "later.csv").write_text(text, encoding)
    found, in_chunks = compare("log", path)
    assert in_chunks and len(found.table) == ROWS and f"line {ROWS + 2}, the last" in found.err


@pytest.mark.parametrize("suffix", ["csv.gz", "parquet"])
def test_compressed_and_parquet(compare, tmp_path, suffix):
    path, log = tmp_path / f"later.{suffix}", log_of(8)
    log.loc[[5, 1400], "load"] = np.nan
    if suffix == "parquet":
        log.set_index("time").to_parquet(path)
    else:
        path.write_bytes(gzip.compress(log.to_csv(index=False).encode()))
    assert compare("log", path)[1]


def test_a_cell_too_many_is_refused_wherever_a_chunk_starts(compare, tmp_path):
    lines = [f"{20 + n % 7 / 10},20.5,20.5,run\n" for n in range(600)]
    for row in (499, 500, 501):  # a chunk has 50 lines
        text = "".join([*lines[:row], "1," + lines[row], *lines[row + 1 :]])
        (path := tmp_path / "later.csv").write_text("flow,heat,load,mode\n" + text)
        assert compare("table", path, characters=49 * 19 + 1)[0].refused(f"line {row + 2}")


def test_a_late_error_leaves_the_earlier_scores(compare, tmp_path):
    out, log = tmp_path / "out" / "scores.csv", log_of(9)
    assert compare("log", saved(tmp_path, log), "--out", out)[1]
    before = out.read_text()
    assert len(before.splitlines()) == ROWS + 1
    path = saved(tmp_path, with_cell(log, 1490, "time", "noon"))
    assert compare("log", path, "--out", out)[0].refused("line 1492")
    assert out.read_text() == before and list(out.parent.iterdir()) == [out]


def test_minutes_and_seconds_go_on_through_the_hour_from_chunk_to_chunk(compare, tmp_path):
    log = log_of(5, 900)
    clock = pd.date_range("2024-03-10", periods=len(log), freq="20s").strftime("%M:%S.0")
    _, in_chunks = compare("log", saved(tmp_path, log.assign(time=clock)), characters=2000)
    assert in_chunks


def test_a_file_that_has_times_only_in_part_is_refused(models, jaxad_command, tmp_path):
    log = log_of(6, 200)
    path = tmp_path / "later.csv"
    path.write_text(log.to_csv(index=False) + log.drop(columns="time").to_csv(index=False))
    found = jaxad_command("score", models / "log", path)
    assert found.status != 0
    assert "has times in some of its parts and none in others" in found.err
