import dataclasses
import json
import shutil
import subprocess
import sys
from unittest import mock

import jax
import numpy as np
import pytest

import jaxad
from jaxad.detectors import METHODS
from jaxad.store import directory
from jaxad.thresholds import Thresholds

ROWS = np.random.default_rng(0).normal(size=(60, 3))


@pytest.fixture
def saved(tmp_path):
    jaxad.save(jaxad.fit(ROWS, method="pca"), tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["blend", "qae", "ae", "pca", "mahalanobis", "regression", "knn"]
)
def test_every_method_comes_back_whole(tmp_path, method):
    quick = {"epochs": 1, "targets": [0]}
    options = {name: quick[name] for name in quick.keys() & METHODS[method].defaults()}
    model = jaxad.fit(ROWS, method=method, **options)
    jaxad.save(model, tmp_path)
    loaded = jaxad.load(tmp_path)
    np.testing.assert_array_equal(loaded.score_all(ROWS), model.score_all(ROWS))
    assert (loaded.thresholds, loaded.preprocessing) == (model.thresholds, model.preprocessing)
    assert jax.grad(loaded.score)(ROWS[0]).shape == (3,)


def test_infinite_thresholds_are_strict_json(saved):
    unsure = dataclasses.replace(jaxad.load(saved), thresholds=Thresholds(-np.inf, np.inf))
    jaxad.save(unsure, saved)
    json.loads((saved / "model.json").read_text(), parse_constant=pytest.fail)
    assert jaxad.load(saved).thresholds.abstains_on_everything


def test_a_failed_save_leaves_the_old_model(saved, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(directory, "writing", full_disk)
    with pytest.raises(OSError, match="No space"):
        jaxad.save(jaxad.fit(ROWS, method="knn"), saved)
    assert jaxad.load(saved).method == "pca" and len(list(saved.glob("arrays-*"))) == 1


def test_damage_and_newer_formats_are_told_apart(saved):
    for path in saved.glob("arrays-*/**/d/*"):
        path.write_bytes(path.read_bytes()[:10])
    with pytest.raises(jaxad.InputError, match="damaged"):
        jaxad.load(saved)
    manifest = json.loads((saved / "model.json").read_text())
    (saved / "model.json").write_text(json.dumps({**manifest, "format_version": 99}))
    with pytest.raises(jaxad.InputError, match="newer"):
        jaxad.load(saved)


def test_small_changes_on_a_large_offset_survive_float32():
    model = jaxad.fit(ROWS * 0.01 + [1e9, 0, 0], method="mahalanobis")
    assert model.decide(np.array([[1e9, 0, 0], [1e9 + 0.1, 0, 0]])).tolist() == [0, 1]


def test_a_model_does_not_name_the_place_where_it_was_made(saved):
    files = [path for path in saved.rglob("*") if path.is_file()]
    assert not any(saved.parent.name.encode() in path.read_bytes() for path in files)


def test_saving_clears_up_after_a_save_that_was_killed(tmp_path):
    (tmp_path / ".m.0123abcd.partial" / "arrays").mkdir(parents=True)
    jaxad.save(jaxad.fit(ROWS, method="pca"), tmp_path / "m")
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m["thresholds"].update(upper="5"),
        lambda m: m["thresholds"].update(upper=np.nan),
        lambda m: m["preprocessing"]["schema"]["used"].pop(),
        lambda m: m["preprocessing"]["schema"]["used"][0].update(offset=7),
        lambda m: m["options"].update(norm="absolute"),
        lambda m: m.pop("format_version"),
        lambda m: m.pop("method"),
    ],
)
def test_settings_that_were_changed_are_refused(saved, edit):
    manifest = json.loads((saved / "model.json").read_text())
    edit(manifest)
    (saved / "model.json").write_text(json.dumps(manifest))
    with pytest.raises(jaxad.InputError, match="damaged"):
        jaxad.load(saved)


def test_an_editor_may_change_the_thresholds_and_the_layout(saved):
    manifest = json.loads((saved / "model.json").read_text())
    manifest["thresholds"].update(lower=1, upper=2)
    text = json.dumps(manifest, indent=1, sort_keys=True).replace(": 0.0,", ": 0,")
    (saved / "model.json").write_text(text, "utf-8-sig", newline="\r\n")
    assert jaxad.load(saved).thresholds.upper == 2


def test_a_method_or_option_of_a_later_version_asks_for_an_upgrade(saved):
    model = jaxad.load(saved)
    for later in ({"method": "novel"}, {"options": model.options | {"novel": 1}}):
        with (
            mock.patch.dict(jaxad.detectors.METHODS, novel=jaxad.detectors.METHODS["pca"]),
            mock.patch.object(directory, "_read_back"),  # as the later version could
        ):
            jaxad.save(dataclasses.replace(model, **later), saved)
        with pytest.raises(jaxad.InputError, match=r"uses novel.*Upgrade"):
            jaxad.load(saved)


def test_a_full_drive_is_noticed_before_anything_is_written(saved, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (10**9, 10**9, 100))
    with pytest.raises(OSError, match="no space left"):
        jaxad.save(jaxad.fit(ROWS, method="knn"), saved)
    assert jaxad.load(saved).method == "pca"


@pytest.mark.slow
def test_the_command_reports_damaged_arrays_in_one_line(tmp_path, root):
    shutil.copytree(root / "tests/store/fixtures/v1/forecast", tmp_path / "m")
    for path in tmp_path.glob("m/arrays-*/ocdbt*/d/*"):
        path.write_bytes(path.read_bytes()[:100])
    command = [sys.executable, "-m", "jaxad", "export", tmp_path / "m", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "damaged" in done.stderr and "Traceback" not in done.stderr
