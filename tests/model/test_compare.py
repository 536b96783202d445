import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

import jaxad
from jaxad.data import simulate_log
from jaxad.features import Video

SQUARES = jaxad.Detector(
    lambda key, rows: rows.mean(0),
    lambda mean, x: ((x - mean) ** 2).sum(-1),
    lambda mean, x: (x - mean) ** 2,
)


@pytest.fixture
def table(rng):
    train, test = rng.normal(size=(2, 600, 3))
    labels = np.arange(600) % 10 == 0
    test[labels, 0] += 2
    return train, test, labels


@pytest.mark.slow
def test_each_row_is_what_fit_gives_with_that_seed(table):
    train, test, labels = table
    methods = {"mine": SQUARES, "line": ("pca", {"components": 1})}
    found = jaxad.compare(methods, train, test, labels, seeds=2).set_index(["method", "seed"])
    assert list(found.index) == [("mine", 0), ("mine", 1), ("line", 0), ("line", 1)]
    for (name, seed), row in found.iterrows():
        options = {"method": SQUARES} if name == "mine" else {"method": "pca", "components": 1}
        model = jaxad.fit(train, seed=seed, **options)
        scores = model.score_all(test)
        alarms = scores > model.thresholds.upper
        assert row.auroc == pytest.approx(roc_auc_score(labels, scores))
        assert row.average_precision == pytest.approx(average_precision_score(labels, scores))
        assert (row.false_alarms, row.detected) == (alarms[~labels].mean(), alarms[labels].mean())


@pytest.mark.slow
@pytest.mark.parametrize("is_in_training", [False, True])
def test_a_column_of_labels_is_never_a_feature(table, tmp_path, is_in_training):
    train, test, labels = table
    history = pd.DataFrame(train, columns=list("abc"))
    known = {}
    if is_in_training:
        history["odd"] = 1 * (np.arange(600) % 50 == 0)
        known["train_labels"] = history["odd"].to_numpy()
    history.to_csv(tmp_path / "train.csv", index=False)
    today = pd.DataFrame(test, columns=list("abc")).assign(odd=1 * labels)
    by_name = jaxad.compare({"mine": SQUARES}, tmp_path / "train.csv", today, "odd", seeds=[5])
    by_array = jaxad.compare({"mine": SQUARES}, train, test, labels, seeds=[5], **known)
    assert by_name.auroc[0] == pytest.approx(by_array.auroc[0], abs=1e-4)
    assert list(by_name.seed) == [5]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize("kind", ["log", "sound", "frames"])
def test_every_kind_can_be_compared(kind, rng, tmp_path, write_clips):
    methods = {"mine": SQUARES}
    if kind == "log":
        log = simulate_log(0, 1600)
        labels = np.arange(400) >= 300
        log.loc[1500:, "pressure"] += 100 * log["pressure"].std()
        train, test = log[:1200], log[1200:]
        methods = {"distance": "mahalanobis"}
    elif kind == "sound":
        train = write_clips(tmp_path / "train", [None] * 30)
        write_clips(tmp_path / "test" / "normal", [None] * 8)
        test = write_clips(tmp_path / "test" / "abnormal", ["leak"] * 8).parent
        labels = None
        methods = {"default": None}
    else:
        frames = rng.normal(size=(260, 4, 6))
        labels = np.arange(60) >= 40
        frames[240:, :2] += 5
        train, test = Video.of(frames[:200]), Video.of(frames[200:])
    assert jaxad.compare(methods, train, test, labels, seeds=1).auroc[0] > 0.9


@pytest.mark.parametrize(
    ("methods", "arguments", "cause"),
    [
        ({}, {}, "at least one"),
        (["pca", "svd"], {}, "must be one of"),
        ([SQUARES], {}, "a dictionary"),
        (["pca", "stae"], {}, "does not take"),
        ({"pca": ("pca", {"colour": 1})}, {}, "an option of pca"),
        (["pca"], {"seeds": 0}, "above 0"),
    ],
)
def test_bad_requests_are_refused_before_any_training(
    table, methods, arguments, cause, monkeypatch
):
    monkeypatch.setattr("jaxad.model.comparing.fit", lambda *_, **__: pytest.fail("trained"))
    with pytest.raises(jaxad.InputError, match=cause):
        jaxad.compare(methods, *table, **arguments)
