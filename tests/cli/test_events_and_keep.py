import csv
import io

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.data.formats.own_files import EVENTS, RESULTS, written_as

HEADER = (
    "unit,start,end,samples,peak_score,causes,severity,readings,raised,common_cause,resembles\n"
)


def readings(seed, rows):
    values = np.random.default_rng(seed).normal(size=(rows, 2)).clip(-2, 2 if seed else 9)
    return pd.DataFrame(values, columns=["heat", "flow"])


def log_of(seed, rows, start, step="min"):
    return readings(seed, rows).assign(time=pd.date_range(start, periods=rows, freq=step))


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    jaxad.save(jaxad.fit(readings(0, 2000), method="mahalanobis"), folder / "table")
    jaxad.save(jaxad.fit(log_of(0, 2000, "2024-05-01"), method="mahalanobis"), folder / "log")
    return folder


def cells_of(outcome):
    assert outcome.status == 0, outcome.err
    return list(csv.reader(io.StringIO(outcome.out)))


@pytest.mark.parametrize(
    "start, step, first, last",
    [
        ("2024-05-03", "min", "2024-05-03T01:40:00", "2024-05-03T04:59:00"),
        ("2024-05-03 00:00+02:00", "min", "2024-05-02T23:40:00Z", "2024-05-03T02:59:00Z"),
        ("2024-05-03", "60500ms", "2024-05-03T01:40:50.000", "2024-05-03T05:01:29.500"),
    ],
)
def test_a_lasting_change_is_one_event_with_iso_times(
    models, jaxad_command, tmp_path, start, step, first, last
):
    log = log_of(1, 300, start, step)
    log.loc[100:, "heat"] += 20
    log.to_csv(tmp_path / "new.csv", index=False)
    header, row = cells_of(jaxad_command("events", models / "log", tmp_path))
    unit, *span, _, causes = row[:6]
    assert (header, unit, span) == (HEADER.strip().split(","), "", [first, last, "200"])
    assert causes == "heat 100% (high)"
    warning = jaxad_command("score", models / "log", tmp_path).err.splitlines()[-1]
    assert f"200 of the 200 since {first.removesuffix('.000')}" in warning
    assert "heat 100% (high)" in warning and "lasting fault or a new normal" in warning


@pytest.mark.parametrize("shift", [0, 20])
def test_events_and_kept_scores_are_known_as_our_own(models, jaxad_command, tmp_path, shift):
    frame = readings(1, 50).assign(note="two\nlines")
    frame.loc[:5, "flow"] -= shift
    frame.to_csv(tmp_path / "new.csv", index=False)
    events, scores = tmp_path / "events.csv", tmp_path / "scores.csv"
    for _ in range(2):  # the second time they lie among the data, and are replaced
        for job in (["events", "--out", events], ["score", "--keep", "note", "--out", scores]):
            outcome = jaxad_command(job[0], models / "table", tmp_path, *job[1:])
            assert outcome.status == 0 and "Of 50 samples" in outcome.err, outcome.err
    assert (written_as(events), written_as(scores)) == (EVENTS, RESULTS)
    assert events.read_text().startswith(HEADER + ",new.csv:0,new.csv:5,6," * bool(shift))
    new = tmp_path / "new.csv"
    assert jaxad_command("score", models / "table", new, "--out", events).refused(EVENTS)


def test_a_users_own_list_of_events_is_left_alone(models, jaxad_command, tmp_path):
    readings(1, 50).to_csv(tmp_path / "new.csv", index=False)
    (notes := tmp_path / "notes.csv").write_text(HEADER + "pump,May,June,many,high,the seal\n")
    outcome = jaxad_command("events", models / "table", tmp_path / "new.csv", "--out", notes)
    assert outcome.refused("not written by jaxad")


def test_labels_added_to_our_scores_are_not_overwritten(models, jaxad_command, tmp_path):
    readings(1, 50).to_csv(new := tmp_path / "new.csv", index=False)
    scores = jaxad_command("score", models / "table", new).table.assign(label=0)
    scores.to_csv(out := tmp_path / "scores.csv", index=False)
    assert jaxad_command("score", models / "table", new, "--out", out).refused("label", "alone")


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_keep_from_binary_files(models, jaxad_command, tmp_path, suffix):
    frame = readings(1, 3).assign(serial=["007", "008", "010"], count=[1, None, 3])
    write = frame.to_parquet if suffix == "parquet" else frame.to_excel
    write(tmp_path / f"new.{suffix}", index=False)
    found = cells_of(jaxad_command("score", models / "table", tmp_path, "--keep", "serial,count"))
    assert [row[3:] for row in found[1:]] == [["007", "1"], ["008", ""], ["010", "3"]]


@pytest.mark.parametrize("kind", ["table", "log"])
def test_keep_copies_cells_as_they_were_written(models, jaxad_command, tmp_path, kind):
    rows = [
        ["2024-05-03 00:02", "007", "0,50", "1", "NA", "12345678901234567890"],
        ["2024-05-03 00:00", "1e3", "-0,10", "", 'say "a;b"', ""],
        ["2024-05-03 00:01", "", "1,00", "0", "Ölstand", "-5"],
    ]
    with (tmp_path / "new.csv").open("w", encoding="cp1252", newline="") as stream:
        header = ["time", "serial", "heat", "flow", "note", "id"]
        csv.writer(stream, delimiter=";").writerows([header, *rows])
    keep = ["--keep", "note,Serial,heat,time,id", "--explain"]
    header, *found = cells_of(jaxad_command("score", models / kind, tmp_path / "new.csv", *keep))
    kept = ["note", "serial", "heat", "time", "input_id"]
    assert header == ["id", "score", "decision", *kept, "causes"]
    assert [row[3:8] for row in found] == [[row[i] for i in (4, 1, 2, 0, 5)] for row in rows]


def test_kept_text_stays_text_in_a_spreadsheet(models, jaxad_command, tmp_path):
    notes = ["=1+1", "@SUM(A1)", "+1+1", "-2e-3"]
    readings(1, 4).assign(**{"=note": notes}).to_csv(tmp_path / "new.csv", index=False)
    found = cells_of(jaxad_command("score", models / "table", tmp_path, "--keep", "=note"))
    assert [row[3] for row in found] == ["'=note", "'=1+1", "'@SUM(A1)", "'+1+1", "-2e-3"]


def test_keep_follows_each_file_of_a_folder(models, jaxad_command, tmp_path):
    (tmp_path / "a.csv").write_text("heat,flow,batch\n0.1,0.2,01\n\n0.3,0.1,02\n")
    (tmp_path / "b.csv").write_text("batch,flow,heat\n03,0.2,0.5\n")
    found = cells_of(jaxad_command("score", models / "table", tmp_path, "--keep", "batch"))
    assert [row[3] for row in found] == ["batch", "01", "02", "03"]
    assert jaxad_command("score", models / "table", tmp_path, "--keep", "lot").refused("lot")


@pytest.mark.parametrize("kind", ["table", "log"])
def test_keep_from_a_data_frame(models, kind):
    frame = log_of(1, 5, "2024-05-03").assign(serial=list("01234")).set_index("time")
    found = jaxad.load(models / kind).predict(frame, jaxad.data.Request(keep=["serial", "heat"]))
    assert found[["serial", "heat"]].equals(frame[["serial", "heat"]])


def test_recordings_have_events_and_no_columns(jaxad_command, write_clips, tmp_path):
    write_clips(tmp_path / "history", [None] * 40)
    new = write_clips(tmp_path / "new", [None] * 6 + ["bearing"] * 4, seed=1)
    jaxad.save(jaxad.fit(tmp_path / "history", method="pca"), tmp_path / "model")
    last = jaxad_command("events", tmp_path / "model", new).table.iloc[-1]
    assert last.start <= "00000006.wav" and last.end == "00000009.wav" and " Hz " in last.causes
    assert jaxad_command("score", tmp_path / "model", new, "--keep", "a").refused("--keep")
