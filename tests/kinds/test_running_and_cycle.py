"""What `--running` and `--cycle` make of a simulated press's log."""

import dataclasses
import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.core.errors import InputError
from jaxad.core.settings import settings_from_dict
from jaxad.kinds import Request, samples_of
from jaxad.kinds.base import structure_of
from jaxad.kinds.log import Log

ROWS = 240
CYCLE = np.arange(ROWS) // 12


def simulate_press(**columns):
    rng = np.random.default_rng(0)
    state = rng.choice(["RUN", "Idle", "Setup"], ROWS)
    return pd.DataFrame(
        {
            "force": rng.normal(50, 2, ROWS),
            "state": state,
            "Motor speed": np.where(state == "RUN", rng.integers(900, 903, ROWS), 0),
            "mains": 1e6 + rng.integers(0, 4, ROWS) / 64,  # which has an offset
            **columns,
        }
    )


def read(rows, **request):
    return samples_of(rows, request=Request(**request))


@pytest.mark.parametrize(
    ("text", "query"),
    [
        ("Motor speed > 0", "`Motor speed` > 0"),
        ("'motor SPEED'>=901", "`Motor speed` >= 901"),
        ("Motor speed = 900", "`Motor speed` == 900"),
        ("force<49,5", "force < 49.5"),
        ("mains <= 1000000.015625", "mains <= 1000000.015625"),
        ("state == RUN", "state == 'RUN'"),
        ('state != "idle"', "state != 'Idle'"),
    ],
)
def test_the_condition_picks_the_rows_that_pandas_does(text, query):
    rows = simulate_press()
    samples = read(rows, running=text)
    saved = json.loads(json.dumps(dataclasses.asdict(samples.preprocessing)))
    compiled_for = structure_of(settings_from_dict(Log, saved))
    values = samples.preprocessing.inputs(samples).values
    assert compiled_for.layout.running.holds(values).tolist() == rows.eval(query).tolist()
    assert not any(compiled_for.layout.is_context)
    assert f"{rows.eval(query).mean():.0%}" in samples.preprocessing.describe(samples).summary


def test_the_condition_keeps_a_column_that_would_be_left_out():
    rows = simulate_press(program_id=CYCLE % 2)
    assert "program_id" not in read(rows, kind="log").preprocessing.names
    assert "program_id" in read(rows, running="program_id > 0").preprocessing.names


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"running": "Motor speed"}, "a column, a comparison and a value"),
        ({"running": "force => 3"}, "a column, a comparison and a value"),
        ({"running": "forse > 3"}, "Did you mean 'force'"),
        ({"running": "force > 1 + 1"}, "holds numbers"),
        ({"running": "force > 900"}, "never holds in the history"),
        ({"running": "state > RUN"}, "takes == or !="),
        ({"running": "state == GO"}, "is never 'GO'"),
        ({"running": "force > 0", "ignore": ["force"]}, "must be a sensor or context"),
        ({"running": "force > 0", "kind": "table"}, "--running is for a log"),
        ({"cycle": "batch"}, "has no column 'batch'"),
        ({"cycle": "0"}, "whole number of rows"),
        ({"cycle": ROWS}, "whole number of rows"),
    ],
)
def test_what_cannot_be_meant_is_refused(asked, message):
    with pytest.raises(InputError, match=message):
        read(simulate_press(), **asked)


@pytest.mark.parametrize("length", [12, "12"])
def test_a_length_makes_a_log_with_no_more_features(length):
    layout = read(simulate_press(), cycle=length).preprocessing.layout
    assert (layout.cycle_rows, layout.cycle_feature, any(layout.is_context)) == (12, None, False)


@pytest.mark.parametrize(
    "name_of",
    [
        lambda n: n,
        lambda n: n / 10,
        lambda n: 20240131000000 + n,
        lambda n: 2024013100000000000 + n,
        lambda n: 10**30 + n,
        lambda n: f"LOT-{n}",
        lambda n: f"B{n}" if n % 2 else str(n),
    ],
)
def test_the_feature_changes_just_where_the_cycle_does(name_of, tmp_path):
    for file, first in (("old.csv", 0), ("new.csv", 100)):
        ids = [name_of(first + number) for number in CYCLE.tolist()]
        simulate_press(batch=ids).to_csv(tmp_path / file, index=False)
    kind = read(tmp_path / "old.csv", cycle="batch").preprocessing
    layout = kind.layout
    codes = kind.inputs(samples_of(tmp_path / "new.csv", kind)).values[:, layout.cycle_feature]
    assert codes.dtype == np.float32
    assert (np.diff(codes) != 0).tolist() == (np.diff(CYCLE) != 0).tolist()
    assert layout.cycle_feature not in [*layout.sensors, *layout.context]


def test_raw_arrays_get_the_codes_that_files_do():
    rows = simulate_press(batch=20240131000000 + CYCLE).drop(columns="state")
    samples = read(rows, cycle="batch")
    kind = samples.preprocessing
    prepared = kind.prepare(rows[kind.names].to_numpy(), None, None, True)
    np.testing.assert_array_equal(prepared.values, kind.inputs(samples).values)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
def test_a_saved_model_keeps_both_and_never_blames_the_cycle(tmp_path):
    rows = simulate_press(batch=2024013100000000000 + CYCLE)
    request = Request(running="state == RUN", cycle="batch")
    jaxad.save(fitted := jaxad.fit(rows, request=request, probes=0), tmp_path / "model")
    model = jaxad.load(tmp_path / "model")
    assert model.preprocessing.layout == fitted.preprocessing.layout
    later = rows.assign(batch=[f"LOT-{number}" for number in CYCLE])
    assert not model.explain_all(later)[:, model.columns.index("batch")].any()
    lines = jaxad.watch(model, io.BytesIO(rows.to_csv(index=False).encode()), samples=True)
    streamed = [line["score"] for line in lines if "id" in line]
    np.testing.assert_allclose(streamed, model.predict(rows)["score"], rtol=1e-3)
