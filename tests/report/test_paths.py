"""A report is passed on, so it names no folder of its maker's."""

import html

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import jaxad
from jaxad.report.page import Section, write_report

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    (private := tmp_path / "Acme & Sons (secret)" / "plant [2024]").mkdir(parents=True)
    return private


def text_of(page, tmp_path):
    text = html.unescape(page.read_text("utf-8"))
    assert "Acme" not in text and "plant [2024]" not in text and tmp_path.name not in text
    return text


def test_titles_and_warnings_name_the_file_alone(folder, jaxad_command, tmp_path, rng):
    frame = pd.DataFrame(rng.normal(size=(300, 2)), columns=["/line 1/heat", "flow"])
    frame.loc[7, "flow"] = np.nan
    frame.loc[250:255, "/line 1/heat"] += 20
    frame.to_csv(data := folder / "pump.csv", index=False)
    model = tmp_path / "model"
    for job in (
        ["fit", data, "--method", "mahalanobis", "--out", model],
        ["score", model, data],
        ["events", model, data],
        ["refine", data],
    ):
        outcome = jaxad_command(*job, "--report", page := tmp_path / "page.html")
        assert outcome.status == 0 and f"warning: {data}" in outcome.err
        text = text_of(page, tmp_path)
        assert '"notice">pump.csv' in text and " pump.csv</title>" in text
        assert "/line 1/heat" in text or job[0] == "refine"


def test_frames_that_a_manifest_names_in_full(
    folder, write_days, jaxad_command, tmp_path, monkeypatch
):
    files = write_days(folder, 0, [False], shape=(16, 16)).file
    (folder / "day").mkdir()
    paths = [(folder / name).rename(folder / "day" / f"f{n}.png") for n, name in enumerate(files)]
    pd.DataFrame({"file": paths}).to_csv(manifest := folder / "list.csv", index=False)
    model = jaxad.fit(manifest, method="ae", epochs=1)
    drawn = []
    set_text = Text.set_text
    monkeypatch.setattr(Text, "set_text", lambda self, s: drawn.append(s) or set_text(self, s))
    found = model.assess(manifest)
    found.write_report(page := tmp_path / "page.html")
    assert "f1.png" in text_of(page, tmp_path) and found.table.id[1] == str(paths[1])
    assert "day" in drawn and not any("2024]" in str(text) for text in drawn)
    assert jaxad_command("refine", manifest, "--report", page).status == 0
    text_of(page, tmp_path)


def test_an_experiments_settings(folder, run_config, tmp_path, rng):
    frame = pd.DataFrame(rng.normal(size=(100, 3)), columns=list("abc"))
    frame.assign(bad=np.arange(100) // 90).to_csv(data := folder / "pump.csv", index=False)
    settings = {"data__path": data, "data__label": "bad", "methods": "knn", "seeds": 1}
    outcome, workdir = run_config("qae_tables", **settings)
    assert outcome.status == 0 and ">pump.csv<" in text_of(workdir / "report.html", tmp_path)


def test_only_paths_are_cut(folder, tmp_path):
    spared = "3 m/s, 4 / 5, https://example.org/tmp/a and " + ", ".join(["/a/b"] * 2000)
    notice = f"{folder}/a b.csv and '{folder}/c.csv' are in ({tmp_path}/new/); {spared}"
    write_report(page := tmp_path / "page.html", "", [notice], [Section("")])
    assert f"a b.csv and 'c.csv' are in (new/); {spared}" in text_of(page, tmp_path)
