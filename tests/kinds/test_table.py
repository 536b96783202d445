import numpy as np
import pandas as pd
import pytest

from jaxad import DataWarning
from jaxad.data.formats.tables import table_of
from jaxad.kinds import samples_of
from jaxad.kinds.schema import choose_columns
from jaxad.kinds.table import PlainTable


@pytest.fixture
def frame(rng):
    return pd.DataFrame(
        {
            "epoch": 1.7e9 + np.cumsum(rng.random(60)),
            "day": np.arange(60) // 10,
            "machine_id": rng.integers(3, size=60),
            "part": [f"P{number}" for number in range(60)],
            "anomaly": 0,
            "spare": np.nan,
            "T": rng.normal(size=60),
            "setpoint": 5.0,
            "mode": ["Run", " run", "idle"] * 20,
        }
    )


def test_only_readings_are_used_unless_asked(frame):
    columns, left_out = choose_columns(table_of(frame))
    assert columns.names == ["T", "setpoint", "mode"] and columns.used[2].levels == ("idle", "run")
    assert list(left_out) == list(frame)[:6]
    columns, _ = choose_columns(table_of(frame), ignore=["t"], use=["DAY"])
    assert columns.names == ["day", "setpoint", "mode"]


def test_an_empty_cell_gets_the_training_median_and_a_new_category_gets_none(frame):
    columns, _ = choose_columns(table_of(frame))
    new = pd.DataFrame({"mode": ["stop"], "setpoint": [6.0], "T": [np.nan]})
    with pytest.warns(DataWarning, match="not seen in training: stop|1 in T") as caught:
        features = samples_of(new, PlainTable(columns)).data
    assert features.tolist() == [[np.float32(frame["T"].median()), 6, 0, 0]] and len(caught) == 2
