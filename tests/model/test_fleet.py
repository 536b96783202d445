import runpy

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import jaxad
from jaxad.data import Request


@pytest.mark.slow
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
    model = jaxad.fit(log.sort_values(["time", "pump"]), request=Request(unit="pump"))
    expected = [plain["limits"](rows) for rows in units]
    np.testing.assert_allclose(model.state["detector"].alarm_limits, expected, rtol=0.03)
