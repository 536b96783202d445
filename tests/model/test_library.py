"""The library does what the command does."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad import DataWarning, InputError
from jaxad.data import Request, read_clips, read_samples
from jaxad.features import Clips, MelSettings, Video
from jaxad.store.checkpoints import Checkpoints

pytestmark = pytest.mark.slow


@pytest.fixture
def frame(rng):
    frame = pd.DataFrame(rng.normal(size=(1500, 3)).round(4), columns=["heat", "flow", "speed"])
    return frame.set_index(frame.index + 100)


@pytest.fixture
def path(frame, tmp_path):
    frame.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_a_path_a_frame_an_array_and_the_command_agree(frame, path, jaxad_command, tmp_path):
    jaxad_command("fit", path, "--method", "pca", "--out", tmp_path / "m")
    expected = jaxad_command("score", tmp_path / "m", path).table
    assert set(expected.decision) == {"normal", "anomaly"}
    for data in (path, str(path), frame, frame.to_numpy(), read_samples(path)):
        found = jaxad.fit(data, method="pca").predict(data)
        assert list(found) == ["id", "score", "decision"]
        assert found.decision.tolist() == expected.decision.tolist()
        np.testing.assert_allclose(found.score, expected.score, rtol=1e-5)
        assert found.index.equals(frame.index if data is frame else expected.index)


def test_samples_are_sliced_with_all_that_is_known_of_them(frame, tmp_path):
    frame.assign(label=np.arange(1500) % 2).to_csv(tmp_path / "a.csv", index=False)
    part = read_samples(tmp_path / "a.csv", request=Request(label="label"))[11:14]
    assert (part.ids.tolist(), part.labels.tolist()) == ([11, 12, 13], [1, 0, 1])
    np.testing.assert_allclose(part.data, frame.iloc[11:14], rtol=1e-6)


def test_samples_of_other_columns_are_refused(frame, path):
    with pytest.raises(InputError, match="other settings"):
        jaxad.fit(frame.iloc[:, ::-1], method="pca").predict(read_samples(path))


def test_groups_go_by_name_and_rules_too(frame, path, jaxad_command, tmp_path):
    model = jaxad.fit(frame[:500], method="pca")
    unseen = frame[500:].assign(day=np.arange(1000) // 10)
    by_name = model.calibrate(unseen, groups="day", alpha=0.1, independent=True).thresholds
    assert by_name == jaxad.thresholds.xltt(model.score_all(unseen), groups=unseen.day)
    found = model.calibrate(unseen, rule="z_score", z=2).thresholds
    scores = model.score_all(unseen)
    assert found.upper == pytest.approx(scores.mean() + 2 * scores.std(), rel=1e-3)
    with pytest.raises(InputError, match="no such column"):
        model.calibrate(unseen.to_numpy()[:, :3], groups="day")


def test_refining_and_its_report(frame, jaxad_command, tmp_path):
    frame.iloc[600:800] += 4
    frame.to_csv(tmp_path / "a.csv", index=False)
    found = jaxad.refine(frame)
    assert (
        found.table.keep.tolist() == jaxad_command("refine", tmp_path / "a.csv").table.keep.tolist()
    )
    assert not found.table.set_index("id").keep.loc[700:899].any()
    assert found.table.keep.sum() > 1280 and "to 899" in found.summary()
    found.write_report(tmp_path / "r.html")
    assert found.summary() in (tmp_path / "r.html").read_text()


def test_a_report_names_the_sensor_and_replaces_no_users_file(frame, path, tmp_path):
    model = jaxad.fit(frame, method="mahalanobis")
    found = model.assess(frame.assign(flow=frame.flow + 9))
    assert found.blame.to_dict() == {"flow": 1500}
    found.write_report(tmp_path / "r.html")
    assert found.summary() in (tmp_path / "r.html").read_text()
    with pytest.raises(InputError, match="left alone"):
        model.report(frame, path)


def test_heat_maps_of_frames_in_memory(root, rng, tmp_path):
    model = jaxad.load(root / "tests/store/fixtures/v1/forecast")
    frames = rng.normal(300, 5, (12, 4, 6))
    frames[7, 3, 5] += 500
    found = model.assess(Video.of(frames, 120 * np.arange(12)))
    assert found.table.causes[7].startswith("bottom right")
    written = found.write_maps(tmp_path / "maps")
    assert tmp_path / "maps" / "7.map.png" in written
    assert sorted(written) == sorted(tmp_path.glob("maps/*"))


def test_a_fit_goes_on_from_its_checkpoints(frame, tmp_path, monkeypatch):
    options = {"method": "ae", "hidden": (2,), "epochs": 4, "steps_per_epoch": 5}
    monkeypatch.setenv("JAXAD_CHECKPOINT_SECONDS", "0")
    (tmp_path / "notes.txt").write_text("mine")
    save, saved = Checkpoints.save, []

    def crash_once(*arguments):
        save(*arguments)
        saved.append(1)
        if len(saved) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "save", crash_once)
    with pytest.raises(KeyboardInterrupt):
        jaxad.fit(frame, checkpoints=tmp_path, **options)
    resumed = jaxad.fit(frame, checkpoints=tmp_path, **options)
    assert len(saved) == 4
    np.testing.assert_array_equal(resumed.score(frame), jaxad.fit(frame, **options).score(frame))
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_model_keeps_the_settings_that_its_clips_were_made_with(
    write_clips, jaxad_command, tmp_path
):
    folder = write_clips(tmp_path / "sound", [None] * 12)
    clips = read_clips(folder, MelSettings(bands=32, fft_size=512, hop=256), context=3)
    model = jaxad.fit(clips, method="pca")
    jaxad.save(model, tmp_path / "m")
    assert json.loads((tmp_path / "m/model.json").read_text())["preprocessing"]["mel"]["hop"] == 256
    found = jaxad_command("score", tmp_path / "m", folder).table
    np.testing.assert_allclose(found.score, model.score_all(clips), rtol=1e-4)
    assert (found.decision == "normal").mean() > 0.8

    with pytest.warns(DataWarning, match="were made with"):
        model.score_all(read_clips(folder, MelSettings(bands=32), context=3))
    with pytest.warns(DataWarning, match="default mel settings are assumed"):
        jaxad.fit(Clips.of(clips.spectrograms(), 3), method="pca").predict(folder)


def test_an_array_of_three_axes_needs_its_kind(rng):
    spectra = rng.normal(size=(30, 9, 4))
    with pytest.raises(InputError, match="kind="):
        jaxad.fit(spectra)
    model = jaxad.fit(spectra, kind="sound", method="pca")
    np.testing.assert_allclose(model.predict(spectra).score, model.score(spectra), rtol=1e-4)
