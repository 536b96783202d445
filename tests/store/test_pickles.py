"""Pickles of this release and of earlier ones.

Each file in `pickles` was written by the release that names its folder. It holds an estimator,
some rows, and its `decision_function` of them there. Never rewrite one.
"""

import copy
import dataclasses
import io
import json
import pickle
from pathlib import Path

import cloudpickle
import jax
import jax.numpy as jnp
import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

import jaxad
from jaxad.model import estimator as estimator_module

FIXTURES = Path(__file__).with_name("pickles")
OLD_PICKLES = sorted(FIXTURES.glob("*/*.pickle"))
ROWS = np.random.default_rng(0).normal(size=(400, 3))

pytestmark = pytest.mark.filterwarnings(
    "ignore:Trying to unpickle estimator",  # scikit-learn's, for another version of its own
    "ignore:X does not have valid feature names",
)


@pytest.fixture(scope="module")
def estimator():
    return jaxad.Estimator("mahalanobis", alpha=0.1).fit(ROWS)


@pytest.fixture
def load_bytes(tmp_path):
    def load(content):
        (tmp_path / "stored.pickle").write_bytes(content)
        return jaxad.load(tmp_path / "stored.pickle")

    return load


def list_our_names(content):
    """Gives the classes and functions of jaxad that a pickle names."""
    names = set()

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Unpickler(io.BytesIO(content)).load()
    return {name for name in names if name.startswith("jaxad")}


@pytest.mark.parametrize("path", OLD_PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_old_pickle_decides_as_it_did_and_can_be_pickled_anew(path):
    old, rows, expected = jaxad.load(path)
    for opened in (old, pickle.loads(pickle.dumps(old))):
        np.testing.assert_allclose(opened.decision_function(rows), expected, 2e-3, 1e-3)


def test_an_old_pickle_keeps_its_settings_and_gives_a_model_that_saves(tmp_path):
    old, rows, _ = jaxad.load(FIXTURES / "41afd7f" / "pca.pickle")
    assert type(old) is jaxad.Estimator
    assert (old.method, old.alpha, old.options) == ("pca", 0.1, {"components": 2})
    assert isinstance(old.random_state, np.random.RandomState)
    assert old.model_.thresholds.false_alarm_rate == 0.251  # from the sentence of format 2
    jaxad.save(old.model_, tmp_path / "model")
    np.testing.assert_array_equal(
        jaxad.load(tmp_path / "model").score(rows), old.model_.score(rows)
    )


@pytest.mark.parametrize("name", ["blend", "pca", "pipeline"])
def test_plain_unpickling_of_an_old_one_names_the_way(name):
    with pytest.raises(TypeError, match=r"jaxad\.load"):
        pickle.loads((FIXTURES / "41afd7f" / f"{name}.pickle").read_bytes())


def test_a_new_pickle_names_no_inner_module(estimator):
    assert list_our_names(pickle.dumps(estimator)) == {"jaxad.Estimator", "jaxad.restore_model"}
    assert list_our_names(pickle.dumps(estimator.model_)) == {"jaxad.restore_model"}
    assert estimator_module.Estimator is jaxad.Estimator


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_a_new_pickle_opens_both_ways(estimator, load_bytes, protocol):
    content = pickle.dumps(estimator, protocol)
    for opened in (pickle.loads(content), load_bytes(content)):
        np.testing.assert_array_equal(opened.score_samples(ROWS), estimator.score_samples(ROWS))
        assert opened.model_.thresholds == estimator.model_.thresholds


def test_a_pipeline_of_named_columns_opens(load_bytes):
    table = pd.DataFrame(ROWS, columns=["a", "b", "c"]).assign(c=["on", "off"] * 200)
    columns = make_column_transformer((OneHotEncoder(), ["c"]), remainder="passthrough")
    steps = make_pipeline(columns, jaxad.Estimator("mahalanobis", alpha=0.1)).fit(table)
    opened = load_bytes(pickle.dumps(steps))
    np.testing.assert_array_equal(opened.score_samples(table), steps.score_samples(table))


def test_clone_copy_and_joblib_work(estimator, tmp_path):
    joblib.dump(estimator, tmp_path / "stored")
    twins = [clone(estimator).fit(ROWS), copy.deepcopy(estimator), joblib.load(tmp_path / "stored")]
    for twin in twins:
        np.testing.assert_array_equal(twin.score_samples(ROWS), estimator.score_samples(ROWS))
    assert copy.copy(estimator.model_).state is estimator.model_.state


def test_a_bare_detector_takes_cloudpickle():
    detector = jaxad.detectors.mahalanobis()
    bare = jaxad.Estimator(detector).fit(ROWS)
    twin = pickle.loads(cloudpickle.dumps(bare))
    np.testing.assert_array_equal(twin.score_samples(ROWS), bare.score_samples(ROWS))

    model = jaxad.fit(ROWS, method=detector)
    for twin in (pickle.loads(cloudpickle.dumps(model)), copy.deepcopy(model)):
        np.testing.assert_array_equal(twin.score(ROWS), model.score(ROWS))


def test_a_stack_of_models_is_pickled_though_it_cannot_be_saved(estimator, tmp_path):
    stack = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), estimator.model_)
    twin = pickle.loads(pickle.dumps(stack))
    jax.tree.map(np.testing.assert_array_equal, twin.state, stack.state)
    np.testing.assert_array_equal(twin.thresholds.upper, stack.thresholds.upper)
    with pytest.raises(jaxad.InputError, match="one at a time"):
        jaxad.save(stack, tmp_path / "model")


def test_a_pickle_of_a_later_format_asks_for_an_upgrade(estimator):
    restore, (manifest, arrays) = estimator.model_.__reduce__()
    with pytest.raises(jaxad.InputError, match="Upgrade"):
        restore(json.dumps(json.loads(manifest) | {"format_version": 99}), arrays)


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (make_pipeline(FunctionTransformer(json.dumps)), "json.dumps"),
        (clone, "sklearn.base.clone"),
        (jaxad.save, "jaxad.model.saving.save"),
        (dataclasses.Field, "dataclasses.Field"),
    ],
)
def test_any_other_class_or_function_is_refused_by_name(load_bytes, value, name):
    with pytest.raises(jaxad.InputError, match=f"asks for {name},"):
        load_bytes(pickle.dumps(value))


def test_a_refused_function_is_not_called(load_bytes, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return Path.mkdir, (tmp_path / "made",)

    with pytest.raises(jaxad.InputError, match="asks for pathlib"):
        load_bytes(pickle.dumps(MakesAFolder()))
    assert not (tmp_path / "made").exists()


def test_other_files_are_refused(estimator, load_bytes, jaxad_command):
    with pytest.raises(jaxad.InputError, match="is damaged"):
        load_bytes(pickle.dumps(estimator)[:-40])
    with pytest.raises(jaxad.InputError, match="is not a model"):
        load_bytes(b"a,b\n1,2\n")
    assert jaxad_command("score", OLD_PICKLES[0], "data.csv").refused("is not a model")
