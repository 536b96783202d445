"""An output is replaced only while it is, byte for byte, what jaxad wrote."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.cli import score

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2)), columns=["heat", "flow"])
    jaxad.save(jaxad.fit(frame, method="mahalanobis"), folder / "model")
    frame.loc[np.arange(3000) % 500 < 5, "heat"] += 20
    frame.to_csv(folder / "new.csv", index=False)
    frame.abs().rename(columns={"heat": "score"}).to_csv(folder / "scores.csv", index=False)
    return folder


def change_a_digit_in_the_middle(content):
    digits = [match.start() for match in re.finditer(rb"[1-8]", content)]
    place = digits[len(digits) // 2]
    return content[:place] + b"9" + content[place + 1 :]


def add_a_review(content):
    header, *rows = content.splitlines()
    return b"\n".join([header + b",real", *(row + b",yes" for row in rows), b""])


def delete_the_last_line(content):
    return b"".join(content.splitlines(keepends=True)[:-1])


@pytest.mark.parametrize(
    "job",
    [
        "score model new.csv --out",
        "events model new.csv --out",
        "refine new.csv --out",
        "threshold scores.csv --rule quantile --out",
        "export model --out",
        "score model new.csv --report",
        "refine new.csv --report",
    ],
)
def test_an_edited_output_is_left_alone(job, plant, jaxad_command, tmp_path, monkeypatch):
    monkeypatch.chdir(plant)
    command = [*job.split(), out := tmp_path / "out [1]*.csv"]
    assert [jaxad_command(*command).status for _ in range(2)] == [0, 0]
    assert list(tmp_path.iterdir()) == [out]
    written = out.read_bytes()
    for edit in (change_a_digit_in_the_middle, add_a_review, delete_the_last_line):
        out.write_bytes(edit(written))
        assert jaxad_command(*command).refused(out, "was changed", "left alone")
        assert out.read_bytes() == edit(written)
    out.write_bytes(written)
    assert jaxad_command(*command).status == 0


def test_an_edit_during_the_run_is_kept(plant, jaxad_command, tmp_path, monkeypatch):
    command = ["score", plant / "model", plant / "new.csv", "--out", out := tmp_path / "out.csv"]
    assert jaxad_command(*command).status == 0
    reviewed = add_a_review(out.read_bytes())
    monkeypatch.setattr(score, "load", lambda path: out.write_bytes(reviewed) and jaxad.load(path))
    assert jaxad_command(*command).refused("was changed")
    assert out.read_bytes() == reviewed and list(tmp_path.iterdir()) == [out]


def test_without_its_checksum_an_output_is_left_alone(plant, jaxad_command, tmp_path, monkeypatch):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("JAXAD_CACHE", str(tmp_path / "a file" / "cache"))
    command = ["score", plant / "model", plant / "new.csv", "--out", tmp_path / "out.csv"]
    assert jaxad_command(*command).status == 0
    assert jaxad_command(*command).refused("left alone")


def test_drawing_on_a_heat_map_keeps_it(write_days, tmp_path):
    write_days(tmp_path / "frames", 0, [False], shape=(16, 16))
    model = jaxad.fit(tmp_path / "frames", method="ae", epochs=1)

    def write_maps(limit):
        limits = dataclasses.replace(model.thresholds, lower=limit, upper=limit)
        found = dataclasses.replace(model, thresholds=limits).assess(tmp_path / "frames")
        return found.write_maps(tmp_path / "maps")

    maps = write_maps(-1.0)
    assert write_maps(-1.0) == maps and len(maps) > 1
    maps[-1].write_bytes(edited := maps[-1].read_bytes() + b"a note")
    with pytest.raises(jaxad.InputError, match="was changed"):
        write_maps(-1.0)
    with pytest.warns(jaxad.DataWarning, match="may have been edited"):
        assert write_maps(1e30) == []
    assert [path.read_bytes() for path in (tmp_path / "maps").iterdir()] == [edited]
