"""From no data at all to a report, by the command."""

import pandas as pd
import pytest


def test_the_new_log_follows_the_history_and_has_the_faults(jaxad_command, tmp_path):
    flags = ["--kind", "log", "--days", 2, "--config.units=2", "--out", tmp_path / "pump"]
    assert jaxad_command("simulate", *flags).status == 0
    history, new = (pd.read_csv(tmp_path / f"pump/{name}.csv") for name in ("history", "new"))
    assert list(new) == [*history, "label"] and 0.1 < new.label.mean() < 0.15
    both = pd.concat([history, new]).astype({"time": "M8[ns]"})
    assert both.groupby("unit").size().tolist() == [4 * 288] * 2
    assert (both.groupby("unit").time.diff().dropna() == pd.Timedelta(minutes=5)).all()
    assert jaxad_command("simulate", *flags).refused("exists")


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ([], "--kind log"),
        (["frames", "--kind", "log"], "either"),
        (["--kind", "log", "--days", 0], "days"),
        (["--kind", "log", "--config.units=0"], "units"),
    ],
)
def test_a_wrong_request_writes_nothing(jaxad_command, tmp_path, flags, word):
    assert jaxad_command("simulate", *flags, "--out", tmp_path / "pump").refused(word)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize("method", ["dpca", "linear", "windows", "forecast", "density"])
def test_each_method_blames_the_sensor_that_is_offset(jaxad_command, tmp_path, method):
    pump, model, report = (tmp_path / name for name in ("pump", "model", "report.html"))
    jaxad_command("simulate", "--kind", "log", "--out", pump)
    flags = ["--method", method, "--context", "set_point", "--out", model]
    assert jaxad_command("fit", pump / "history.csv", *flags).status == 0
    found = jaxad_command("score", model, pump / "new.csv", "--explain", "--report", report).table
    labels = pd.read_csv(pump / "new.csv").label
    offset = found[(labels.diff() == 1).cumsum().eq(1) & (labels == 1)]
    assert (offset.decision == "anomaly").any() and report.exists()
    # Once the offset is in a forecaster's past, it spoils the other sensors' forecasts too.
    assert offset.causes[:8].str.startswith("pressure").mean() > 0.5
    assert offset.causes.str.contains("pressure").mean() > 0.5
    assert (found.decision[: offset.index[0]] == "anomaly").mean() < 0.1
    assert not found.causes.str.contains("set_point").any()
