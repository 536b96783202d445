import contextlib
import io
import json
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.metrics import f1_score, precision_recall_curve, roc_auc_score

import jaxad
from jaxad import cli

pytestmark = pytest.mark.slow

QUICK = ["--config.pretraining_epochs=2", "--config.epochs=5", "--config.frames.pixels=200"]


@pytest.fixture(scope="module")
def camera(tmp_path_factory, write_days):
    """A model of ten sound days, and what it makes of three faulty ones. Tests change copies."""
    folder = tmp_path_factory.mktemp("camera")
    old, new, model = folder / "old", folder / "new", folder / "model"
    write_days(old, 0, [False] * 10)
    truth = write_days(new, 1, [True] * 3)
    outputs = ["--report", folder / "r.html", "--maps", folder / "maps", "--out", folder / "s.csv"]
    with contextlib.redirect_stderr(io.StringIO()) as said:
        for job in (["fit", old, "--out", model, *QUICK], ["score", model, new, *outputs]):
            assert cli.main(list(map(str, job))) == 0, said.getvalue()
    scored = pd.read_csv(folder / "s.csv")
    return SimpleNamespace(
        old=old,
        new=new,
        model=model,
        maps=folder / "maps",
        report=folder / "r.html",
        said=said.getvalue(),
        truth=truth,
        scored=scored,
        is_alarm=scored.decision == "anomaly",
    )


@pytest.fixture(scope="module")
def first_day(camera):
    """The first faulty day's rows, and the model's reading of its pixels in Python."""
    day = camera.truth[camera.truth.day == 0]
    return day, jaxad.load(camera.model).read(np.stack(day.pixels), day.time.to_numpy())


def maps_in(folder):
    return {path.name.removesuffix(".map.png") for path in folder.iterdir()}


def heat_map(camera, file):
    """Its tint, which has all red and no blue, and the grey below the tint."""
    red, _, blue = np.moveaxis(np.asarray(Image.open(camera.maps / f"{file}.map.png")) / 255, 2, 0)
    return red - blue, blue / (1 - red + blue)


def test_faulty_frames_raise_the_alarms(camera):
    truth, scored = camera.truth, camera.scored
    assert "on 10 day(s)" in camera.said and list(scored.id) == list(truth.file)
    assert roc_auc_score(truth.label, scored.score) > 0.95
    assert camera.is_alarm[truth.label == 1].mean() > 0.4
    assert camera.is_alarm[truth.label == 0].mean() < 0.05
    assert list(camera.is_alarm) == list(scored.score > jaxad.load(camera.model).thresholds.upper)


def test_the_command_scores_a_day_as_python_does(camera, first_day):
    day, reading = first_day
    np.testing.assert_allclose(camera.scored.score[day.index], reading.score, 2e-3, 2e-3)


def test_each_alarm_has_its_own_frame_tinted_by_its_own_map(camera, first_day):
    assert maps_in(camera.maps) == set(camera.scored.id[camera.is_alarm])
    day, reading = first_day
    alarms = day[camera.is_alarm[day.index]]
    assert len(alarms) > 5
    for row in alarms.itertuples():
        tint, grey = heat_map(camera, row.file)
        assert tint.shape == (18, 50)
        assert np.corrcoef(grey.ravel(), row.pixels.ravel())[0, 1] > 0.99
        heat = np.asarray(reading.map[row.Index])
        np.testing.assert_allclose(tint, 0.8 * (heat / max(2, heat.max())) ** 2, atol=0.1)


def test_a_hot_spot_is_tinted_where_it_is(camera):
    spots = camera.truth[camera.is_alarm & (camera.truth.fault == "hot spot")]
    assert spots.day.nunique() > 1
    for row in spots.itertuples():
        tint, _ = heat_map(camera, row.file)
        hottest = np.unravel_index(tint.argmax(), tint.shape)
        assert np.abs(np.argwhere(row.area).mean(0) - hottest).max() <= 2


def test_maps_of_other_frames_stay_and_are_not_data(camera, jaxad_command, tmp_path):
    new = shutil.copytree(camera.new, tmp_path / "new")
    maps = shutil.copytree(camera.maps, new / "maps")
    assert jaxad_command("score", camera.model, new).table.equals(camera.scored)
    old = jaxad_command("score", camera.model, camera.old, "--maps", maps).table
    assert maps_in(maps) == maps_in(camera.maps) | set(old.id[old.decision == "anomaly"])


def test_labels_in_a_manifest_set_the_threshold_and_the_maps_follow(
    camera, jaxad_command, tmp_path
):
    new = shutil.copytree(camera.new, tmp_path / "new")
    model = shutil.copytree(camera.model, tmp_path / "model")
    maps = tmp_path / "maps"
    jaxad_command("score", model, new, "--maps", maps)
    assert maps_in(maps) == maps_in(camera.maps)
    labels = 1 * (camera.scored.score > camera.scored.score[camera.is_alarm].median())
    labels[:3] = 1  # so that no threshold is perfect
    manifest = pd.DataFrame({"file": camera.truth.file, "label": labels})
    manifest[::-1].to_csv(new / "manifest.csv", index=False)
    printed = json.loads(jaxad_command("calibrate", model, new, "--rule", "best_f1").out)
    assert jaxad_command("calibrate", model, new, "--group", "day").refused("keeps the thresholds")
    assert jaxad.load(model).thresholds.upper == printed["upper"]

    is_alarm = jaxad_command("score", model, new, "--maps", maps).table.decision == "anomaly"
    precision, recall, _ = precision_recall_curve(labels, camera.scored.score)
    best = (2 * precision * recall / (precision + recall)).max()
    assert f1_score(labels, is_alarm) == pytest.approx(best)
    assert maps_in(maps) == set(camera.truth.file[is_alarm]) < maps_in(camera.maps)


def test_frames_and_tables_do_not_mix(camera, jaxad_command, tmp_path):
    (table := tmp_path / "t.csv").write_text("a,b\n1,2\n")
    assert jaxad_command("score", camera.model, table).refused("fitted on frames")
    fitted = jaxad_command("fit", table, "--out", tmp_path / "m", "--method", "forecast")
    assert fitted.refused("does not take a table")


def test_the_report_counts_the_alarms_and_names_the_worst(camera, open_in_browser):
    seen = open_in_browser(camera.report)
    assert "Day by day" in seen["text"] and len(seen["imageWidths"]) == 4
    assert min(seen["imageWidths"]) > 0
    alarms, others = camera.is_alarm.sum(), (~camera.is_alarm).sum()
    assert f"Of {alarms + others} samples: {others} normal, {alarms} anomaly" in seen["text"]
    assert camera.scored.id[camera.scored.score.idxmax()] in seen["text"]


def test_refining_days_keeps_their_start_up_and_shut_down(jaxad_command, write_days, tmp_path):
    truth = write_days(tmp_path, 0, [False] * 8)
    spoiled = truth[(truth.day == 3) & (truth.phase == "middle")][10:20]
    for row in spoiled.itertuples():
        pixels = row.pixels.copy()
        pixels[4:12, 10:20] += 64 * 60
        Image.fromarray(pixels).save(tmp_path / row.file)
    found = jaxad_command("refine", tmp_path).table
    assert list(found.id) == list(truth.file) and not found.keep[spoiled.index].any()
    kept = found.keep.drop(spoiled.index)
    assert kept.mean() > 0.95 and kept.groupby(truth.phase).mean().min() > 0.9


def test_simulated_days_resemble_the_real_ones_and_follow_them(jaxad_command, write_days, tmp_path):
    truth = write_days(tmp_path / "real", 0, [False] * 6)
    command = ["simulate", tmp_path / "real", "--out", tmp_path / "made", "--days", 2]
    command += ["--method", "variational", *QUICK]
    command += ["--config.forecasting_epochs=3", "--config.epochs=2"]
    assert jaxad_command(*command).status == 0
    made = jaxad.data.read_samples(tmp_path / "made")
    assert made.preprocessing.shape == (18, 50) and not made.labels.any()
    assert np.datetime64(made.listing.times.min()) > truth.time.max()

    real = np.stack(truth.pixels).astype(float)
    clocks = [(t - t.iloc[0]).dt.total_seconds().tolist() for _, t in truth.time.groupby(truth.day)]
    days = made.data.sequences()
    assert len(days) == 2
    for day in days:
        assert made.data.elapsed[day].tolist() in clocks
        frames = np.stack([Image.open(tmp_path / "made" / name) for name in made.ids[day]])
        assert frames.mean() == pytest.approx(real.mean(), rel=0.15)
        assert np.corrcoef(frames.mean(0).ravel(), real.mean(0).ravel())[0, 1] > 0.9
        levels = frames.mean((1, 2))
        assert levels[len(day) // 2] - levels[0] > np.ptp(real.mean((1, 2))) / 2  # it warms up
    assert jaxad_command(*command).refused("exists, and is left alone")
