"""A simulated fleet of roof panels under one sky."""

import numpy as np
import pandas as pd
import scipy.signal


def simulate_panels(rows=900, machines=5, seed=0, start="2025-05-05"):
    """`power` follows the shared `sun`, `hum` is each machine's own, and `total` counts energy.

    The rows are by time. A machine has the same size whatever the seed.
    """
    rng = np.random.default_rng(seed)
    sun = 10 + scipy.signal.lfilter([1], [1, -0.8], rng.normal(size=rows))
    times = pd.date_range(start, periods=rows, freq="min")
    logs = []
    for number in range(machines):
        size = 1 + 0.2 * (number * 0.618 % 1)
        power = size * (sun + rng.normal(0, 0.1, rows))
        columns = {"power": power, "hum": rng.normal(5 * size, 1, rows), "total": power.cumsum()}
        logs.append(pd.DataFrame({"time": times, "panel": f"P{number}", "sun": sun, **columns}))
    return pd.concat(logs).sort_values("time", kind="stable", ignore_index=True)
