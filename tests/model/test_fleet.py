import runpy

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxad
from jaxad.data import Request
from jaxad.detectors.logs import forward_folds

pytestmark = pytest.mark.slow


def test_each_units_limits_are_those_of_a_plain_loop_in_numpy(root, rng):
    plain = runpy.run_path(str(root / "experiments" / "benchmarks" / "numpy_multiscale.py"))
    lengths = rng.integers(900, 1020, 19)
    units = [
        scipy.signal.lfilter([1], [1, -0.8], rng.normal(size=(length, 3)), axis=0)
        @ rng.normal(size=(3, 3))
        for length in lengths
    ]
    log = pd.concat(
        pd.DataFrame(rows, columns=list("abc")).assign(
            time=pd.date_range("2026-01-05", periods=len(rows), freq="min"), pump=f"P{number:02}"
        )
        for number, rows in enumerate(units)
    )
    model = jaxad.fit(
        log.sort_values(["time", "pump"]), method="multiscale", request=Request(unit="pump")
    )
    expected = [plain["limits"](rows) for rows in units]
    np.testing.assert_allclose(model.state["detector"].alarm_limits[:-1], expected, rtol=0.03)


@pytest.mark.parametrize(
    "method",
    [
        "multiscale",
        *(name for name in ("linear", "dpca", "windows")),
    ],
)
def test_a_fleet_fitted_in_groups_scores_as_one_fitted_whole(monkeypatch, rng, method):
    def unit(name, rows, swing):
        times = pd.date_range("2026-01-05", periods=rows, freq="h")
        values = rng.normal(size=(rows, 3)) + swing * np.sin(times.hour.to_numpy() / 3.82)[:, None]
        return pd.DataFrame(values, columns=list("abc")).assign(time=times, pump=name)

    # The groups are uneven, and only the last has a daily rhythm.
    log = pd.concat([unit("P1", 500, 0), unit("P2", 470, 0), unit("P3", 800, 4)])
    whole = jaxad.fit(log, method=method, request=Request(unit="pump"))
    monkeypatch.setattr(forward_folds, "_NUMBERS_PER_GROUP", 3000)
    grouped = jaxad.fit(log, method=method, request=Request(unit="pump"))
    assert grouped.state["normal"].baseline.rhythm[:3].any((1, 2)).tolist() == [False, False, True]
    np.testing.assert_allclose(
        grouped.predict(log)["score"], whole.predict(log)["score"], rtol=5e-3
    )
    assert grouped.thresholds.promise == whole.thresholds.promise
