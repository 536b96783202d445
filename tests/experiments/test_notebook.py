"""The notebook's cells at a tiny size, with a folder for Drive. CI repeats it on Colab's jax."""

import ast
import html
import json
import sys
import types

import matplotlib
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from jaxad.experiments.usdr import mimii

TINY = ["--config.usdr.window=10", "--config.ae.hidden=8,4,8", "--config.ae.epochs=2"]
TINY += ["--config.baselines="]


@pytest.fixture
def notebook(root):
    return json.loads((root / "experiments" / "colab.ipynb").read_text("utf-8"))


def run_cells(notebook, drive, names):
    """Runs all the code as Colab does, and gives each cell's last value by the cell's id."""
    shown = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] != "code":
            continue
        tree = ast.parse("".join(cell["source"]).replace('"/content/drive"', repr(str(drive))))
        last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else ast.Constant(None)
        exec(compile(tree, cell["id"], "exec"), names)
        shown[cell["id"]] = eval(ast.unparse(last), names)
        if cell["id"] == "settings":
            names["SETTINGS"] += TINY
    return shown


def test_it_asks_for_a_tpu(notebook):
    assert notebook["metadata"]["accelerator"] == "TPU"


@pytest.mark.slow
def test_its_cells_read_from_drive_and_go_on_after_a_disconnect(
    notebook, tmp_path, monkeypatch, write_clips, capsys
):
    matplotlib.use("agg")
    drive = tmp_path / "drive"
    unit = drive / "MyDrive" / "jaxad" / "mimii" / "0_dB_fan" / "fan" / "id_00"
    write_clips(unit / "normal", [None] * 40)
    write_clips(unit / "abnormal", ["leak"] * 10)
    mounted = []
    colab = types.SimpleNamespace(drive=types.SimpleNamespace(mount=mounted.append))
    monkeypatch.setitem(sys.modules, "google.colab", colab)
    monkeypatch.chdir(tmp_path)
    started = []
    run_case = mimii._run

    def disconnect_once(config, models, unit, case, seed):
        started.append(case)
        if started == ["I", "II"]:
            raise SystemExit("disconnected")
        return run_case(config, models, unit, case, seed)

    monkeypatch.setattr(mimii, "_run", disconnect_once)
    with pytest.raises(SystemExit, match="disconnected"):
        run_cells(notebook, drive, {})
    names = {}
    shown = run_cells(notebook, drive, names)

    assert mounted == [str(drive)] * 2 and started == ["I", "II", "II"]
    assert "simulated" not in capsys.readouterr().out
    workdir = drive / "MyDrive" / "jaxad" / "usdr-mimii"
    assert set(pd.read_csv(workdir / "scores.csv").groupby(["dataset", "method"]).size()) == {50}
    page = html.unescape(shown["main"]._repr_html_())
    assert "Autoencoder" in page and "Training curves" in page and "data:image/png" in page
    assert len(shown["table"]) == 2 * 4  # cases and variants
    assert {len(line.get_xdata()) for line in shown["curves"].lines} == {2}
    events = EventAccumulator(str(min(workdir.glob("tensorboard/**/seed-0")))).Reload()
    assert [event.step for event in events.Scalars("loss/training")] == [1, 2]
    assert "alarms" in shown["own"]._repr_html_() and shown["compare"]["auroc", "mean"].min() > 0.99
    assert names["after"].mean() < names["before"].mean()
    assert (names["costs"]["measured, ms"] > names["costs"]["v5e bound, ms"]).all()
