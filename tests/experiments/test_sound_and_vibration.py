import numpy as np
import pandas as pd
import pytest
import soundfile
from sklearn.metrics import roc_auc_score

from jaxad.data.simulated.sound import simulate_waveforms

pytestmark = pytest.mark.slow

FEW = "--config.methods=band means,band maxima,clip"


def means(workdir, metric):
    rows = pd.read_csv(workdir / "metrics.csv").query("metric == @metric")
    return rows.pivot_table("value", "method", "dataset")


def without_candidates(tmp_path, name):
    path = tmp_path / "plain.py"
    path.write_text(
        f"from configs.{name} import get_config as full\n"
        "def get_config():\n    config = full()\n    del config.candidates\n"
        "    config.candidates = {}\n    return config\n"
    )
    return path


def test_a_dcase_folder_keeps_its_own_split(jaxad_command, tmp_path):
    names = [f"train/normal_id_00_{i:08}.wav" for i in range(12)]
    names += [f"test/{w}_id_00_{i:08}.wav" for w in ("normal", "anomaly") for i in range(5)]
    faults = [None] * 17 + ["leak"] * 5
    for name, waveform in zip(names, simulate_waveforms(0, "fan", faults, 1.0, 0.0), strict=True):
        (tmp_path / "fan" / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(tmp_path / "fan" / name, waveform, 16000)
    flags = [f"--config.data.path={tmp_path / 'fan'}", FEW, "--workdir", tmp_path / "run"]
    assert (
        "Partial AUROC" in jaxad_command("run", without_candidates(tmp_path, "sound"), *flags).out
    )
    scores = pd.read_csv(tmp_path / "run" / "scores.csv").query("method == 'clip'")
    assert sorted(scores.id) == sorted(names[12:])
    expected = 100 * roc_auc_score(scores.label, scores.score, max_fpr=0.1)
    assert means(tmp_path / "run", "partial_auroc").loc["clip"].item() == pytest.approx(expected)


def test_the_default_beats_the_simple_methods_on_real_sound(jaxad_command, real_data, tmp_path):
    flags = [f"--config.data.path={real_data}", FEW, "--workdir", tmp_path / "run"]
    jaxad_command("run", without_candidates(tmp_path, "sound"), *flags)
    auroc = means(tmp_path / "run", "auroc")
    is_car = auroc.columns.str.startswith("toycar")
    assert auroc.loc["clip", is_car].mean() > 95.5
    for units in (is_car, ~is_car):
        own = auroc.loc[:, units].mean(axis=1)
        assert own["clip"] > own[["band means", "band maxima"]].max() + 3


@pytest.mark.parametrize(("is_real", "latest"), [(False, 99), (True, 97)])
def test_every_bearing_warns_before_it_fails(jaxad_command, request, tmp_path, is_real, latest):
    """The simulated wear is gradual, so the baselines follow it for longer."""
    flags = ["--config.methods=condition", "--workdir", tmp_path / "run"]
    if is_real:
        flags.append(f"--config.data.path={request.getfixturevalue('real_data') / 'femto/runs'}")
    jaxad_command("run", without_candidates(tmp_path, "vibration"), *flags)
    assert np.max(means(tmp_path / "run", "false_alarms")) <= 3
    assert np.max(means(tmp_path / "run", "first_alarm")) < latest
