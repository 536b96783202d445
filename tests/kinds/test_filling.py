"""An empty cell in a table must not itself raise an alarm. The data is simulated."""

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.kinds.filling import fit_factors, infer_missing
from tests.plant import SENSORS, read, write

pytestmark = pytest.mark.filterwarnings("ignore:.*empty cell:jaxad.DataWarning")


def coupled(seed, rows):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 1)) + 0.05 * rng.normal(size=(rows, 4))
    return pd.DataFrame(values * [1, 2, 8, 0.1] + [12, 61, 140, 2], columns=SENSORS)


def test_the_fill_is_the_least_squares_prediction():
    training, later = coupled(0, 500).to_numpy(), coupled(1, 20).to_numpy()
    for missing in ([2], [0, 3]):
        known = [column for column in range(4) if column not in missing]
        inputs = [np.column_stack([x[:, known], np.ones(len(x))]) for x in (training, later)]
        weights = np.linalg.lstsq(inputs[0], training[:, missing])[0]
        gappy = later.copy()
        gappy[:, missing] = np.nan
        filled = infer_missing(gappy, fit_factors(training))
        np.testing.assert_allclose(filled[:, missing], inputs[1] @ weights, rtol=1e-9)
        np.testing.assert_array_equal(filled[:, known], later[:, known])


def test_a_column_that_nothing_explains_gets_its_median(tmp_path, rng):
    training = coupled(0, 500).assign(valve=rng.random(500) < 0.7, spare=5.0)
    fitted = read(write(tmp_path / "a.csv", training))[0]
    later = coupled(1, 20).assign(valve=np.nan, spare=np.nan)
    filled = read(write(tmp_path / "b.csv", later), fitted)[0].data
    assert filled[:, 4:].tolist() == [[1, 5]] * 20


def test_a_gap_raises_no_alarm_and_hides_no_fault_of_another_sensor(tmp_path):
    jaxad.save(jaxad.fit(coupled(0, 1000), method="mahalanobis"), tmp_path / "model")
    model = jaxad.load(tmp_path / "model")
    gappy = coupled(1, 500).assign(flow=np.nan)
    assert (model.decide(gappy) == 1).mean() < 0.03
    assert (model.decide(gappy.assign(pressure=gappy.pressure + 0.6)) == 1).all()
    lines = jaxad.watch(model, write(tmp_path / "a.csv", gappy[:20]), samples=True, once=True)
    scores = [line["score"] for line in lines if "id" in line]
    np.testing.assert_allclose(scores, model.score(gappy[:20]), rtol=1e-3)
