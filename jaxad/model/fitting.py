"""From data to a model that decides at once: refine, hold out, fit, and set a first threshold."""

import dataclasses
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxad import thresholds, usdr
from jaxad.core import progress
from jaxad.core.detector import Detector, score_all, takes_labels
from jaxad.core.errors import InputError, check_choice, some_of, warn
from jaxad.core.inputs import Inputs
from jaxad.core.rows import LazyRows
from jaxad.core.samples import Samples
from jaxad.data.datasets.pretrained import load_backbone
from jaxad.detectors.logs.forward_folds import fit_forward
from jaxad.detectors.registry import METHODS, find_method
from jaxad.kinds import KINDS, Kind, Request, samples_of
from jaxad.kinds.base import IS_THE_LABEL
from jaxad.kinds.reading import for_method
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.model import Model
from jaxad.model.record import Record
from jaxad.model.scorer import Recipe, scorer_of
from jaxad.store.checkpoints import kept_below
from jaxad.thresholds.first import FirstThreshold, first_threshold

_DOUBTFUL_DEVIATIONS, _NORMAL_TAIL = 1.0, 0.025  # clean data has up to this share so far out


def fit(
    data: Any,
    labels: ArrayLike | None = None,
    *,
    method: str | Detector | None = None,
    seed: int = 0,
    refine: bool = False,
    rate: float | None = None,
    cutoff: float | None = None,
    preprocessing: Kind | None = None,
    threshold: FirstThreshold = FirstThreshold(),
    kind: str | None = None,
    request: Request = Request(),
    checkpoints: str | Path | None = None,
    **options: Any,
) -> Model:
    """Fits a detector to normal data, with a first threshold from a part that it holds out.

    Args:
        data: a path, a data frame, `[rows, features]`, `Clips`, a `Video` or `Samples`; in time
            order, if it has one.
        labels: 1 for samples that are known to be anomalous, or a column's name. `cgae` learns
            from them, `density` stops early by them, and the other methods leave them out.
        method: a key of `detectors.METHODS`, or a `Detector`. By default `multiscale` for a log,
            `blend` for a table, `clip` for sound, `condition` for vibration, and `forecast` for
            frames.
        seed: for everything random.
        refine: first remove what `usdr.refine` finds faulty.
        rate: for `usdr.refine`. Giving it turns refining on.
        cutoff: likewise.
        preprocessing: the `Kind` with which to read the data, or which made it from files.
        threshold: what to promise.
        kind: a key of `kinds.KINDS`, where it would be misjudged.
        request: how to read the data.
        checkpoints: a folder in which training keeps its progress, so that the same call goes on
            from there after a crash. What was kept is removed at the end.
        **options: for the method's factory.

    Returns:
        The model.

    Examples:
        >>> rows = np.random.default_rng(0).normal(size=(2000, 1)) * [1, 10, 100] + [0, 0, 50]
        >>> model = fit(rows, method="knn")
        >>> model.decide(np.array([[1, 10, 150], [1, -10, 150]])).tolist()
        [0, 1]
    """
    if not isinstance(threshold, FirstThreshold):
        raise InputError("threshold must be a jaxad.FirstThreshold(alpha=...)")
    samples = training_samples(data, preprocessing, request, kind, method, labels).without_blanks()
    method = method or samples.preprocessing.method_for(options)
    defaults = default_options(method, samples.preprocessing.name)
    found = find_method(method, samples.preprocessing.name)
    preprocessing = samples.preprocessing.for_method(found, samples)
    inputs = preprocessing.inputs_of(samples)
    settings = options_for(method, defaults, options, preprocessing, inputs)
    is_fault = np.zeros(len(samples), bool) if samples.labels is None else samples.labels == 1
    if is_fault.all():
        raise InputError("every sample is labelled anomalous, so there is nothing normal to learn")

    with kept_below(checkpoints, (method, settings, seed, threshold), inputs, is_fault):
        is_normal = ~is_fault
        refine = refine or rate is not None or cutoff is not None
        if refine:
            unlabelled = inputs[is_normal] if is_fault.any() else inputs
            member = found.factory(**settings) if found.refines_itself else None
            is_normal[~is_fault] = _kept(jax.random.key(seed), unlabelled, member, rate, cutoff)
        split = _Split(inputs, is_normal, is_fault, refine)
        model = _fit(method, settings, preprocessing, split, threshold, seed)
    first = dataclasses.replace(model.thresholds, target_rate=threshold.rate)
    return dataclasses.replace(model, thresholds=first)


def training_samples(
    data: Any,
    preprocessing: Kind | None,
    request: Request,
    kind: str | None,
    method: str | Detector | None,
    labels: Any = None,
) -> Samples:
    """`samples_of`, with a warning that names the columns that it leaves out."""
    request = dataclasses.replace(request, kind=kind or request.kind)
    if method and not preprocessing:
        request = for_method(request, find_method(method))
    samples = samples_of(data, preprocessing, request, labels)
    asked_for = (IS_THE_LABEL, "as asked")
    reasons = [f"{name} ({why})" for name, why in samples.left_out.items() if why not in asked_for]
    if reasons and not isinstance(data, Samples):
        warn(f"left out {some_of(reasons)}")
    return samples


def default_options(method: str | Detector, kind: str) -> dict[str, Any]:
    """The method's arguments for this kind of data, which it must be able to take."""
    found, blank = find_method(method, kind), KINDS[kind]()
    if not blank.takes(found):
        suitable = some_of((name for name in METHODS if blank.takes(METHODS[name].on(kind))), 20)
        raise InputError(f"{method} does not take {blank.in_words}; use {suitable}")
    return found.defaults() | blank.method_options.get(name_of(method), {})


def options_for(
    method: str | Detector,
    defaults: dict[str, Any],
    given: dict[str, Any],
    kind: Kind,
    inputs: Inputs,
) -> dict[str, Any]:
    """Every argument of the method's factory."""
    for name in given:
        if not defaults:
            raise InputError(f"{name_of(method)} takes no options, so not {name!r}")
        check_choice(f"an option of {name_of(method)}", name, defaults)
    return kind.resolved(name_of(method), defaults | given, inputs)


def name_of(method: str | Detector) -> str:
    return method if isinstance(method, str) else "your detector"


@dataclasses.dataclass(frozen=True)
class _Split:
    """Samples that are neither normal nor faults were removed by refining."""

    inputs: Inputs
    is_normal: np.ndarray
    is_fault: np.ndarray
    is_refined: bool


def _fit(
    method: str | Detector,
    options: dict[str, Any],
    kind: Kind,
    split: _Split,
    target: FirstThreshold,
    seed: int,
) -> Model:
    scorer, found = scorer_of(Recipe.of(method, options, kind)), find_method(method, kind.name)
    detector, built_in, inputs = scorer.detector, found.built_in_threshold, split.inputs
    history = None if built_in else kind.history(inputs, split.is_normal, scorer.looks_back)
    if history is not None:
        progress.say(
            _plan(name_of(method), len(history), split.is_fault, ", and to four folds of them")
        )
        units = kind.unit_names or ["the history"]
        state, first = fit_forward(
            jax.random.key(seed), detector, history, units, target.rate, found.is_for_logs
        )
        return Model(
            method, options, state, kind, first, Fingerprint.of(history), Record.of(history)
        )

    # Another `delta` or `held_back` asks for the promise that only held-back samples can give.
    if found.own_threshold and target == FirstThreshold(target.alpha):
        normal = inputs[split.is_normal]
        progress.say(_plan(name_of(method), len(normal), split.is_fault, ""))
        state = detector.fit(jax.random.key(seed), normal.training_data)
        first = found.own_threshold(state, target.rate, target.alpha is not None)
        return Model(method, options, state, kind, first, Fingerprint.of(normal), Record.of(normal))

    is_held = np.zeros(len(inputs), bool)
    if built_in is None:
        is_held[split.is_normal] = kind.held_out(
            inputs, split.is_normal, target.held_back, seed, scorer.looks_back
        )
    is_told = built_in is not None or takes_labels(detector)
    is_used = (split.is_normal & ~is_held) | (split.is_fault & is_told)
    training, known = inputs[is_used], split.is_fault[is_used]
    if built_in is None:
        held = f"; {is_held.sum()} are held back"
        progress.say(_plan(name_of(method), int((~known).sum()), split.is_fault, held))
    else:
        progress.say(
            f"Fitting {method} to {(~known).sum()} samples that are normal and {known.sum()} that "
            "are anomalous."
        )

    data, labels = training.training_data, np.repeat(known, training.row_counts)
    if found.is_custom and isinstance(data, LazyRows):
        data = np.asarray(data)
    if built_in is not None:
        state = detector.fit(jax.random.key(seed), data, labels)
    else:
        given: dict[str, Any] = {"labels": labels} if is_told else {}
        given |= {"backbone": load_backbone(options["weights"])} if found.is_pretrained else {}
        state = detector.fit(jax.random.key(seed), data, **given)

    if built_in is not None:
        first = built_in(kind.unadapted(state))
        if target.alpha is not None:
            warn(f"{method}'s threshold is built in, so alpha is only the target for `calibrate`")
    elif is_held.any():
        seen = inputs.with_their_past(is_held) if scorer.looks_back else is_held
        scores = score_all(detector, state, inputs[seen])[is_held[seen]]
        first = first_threshold(
            scores, inputs, is_held, target, split.is_refined, scorer.looks_back
        )
    else:
        warn("one sample leaves nothing to hold back, so the threshold is its own score")
        first = thresholds.quantile(score_all(detector, state, training), level=1.0)
    return Model(method, options, state, kind, first, Fingerprint.of(training), Record.of(training))


def _kept(
    key: jax.Array,
    inputs: Inputs,
    member: Detector | None,
    rate: float | None,
    cutoff: float | None,
) -> np.ndarray:
    found = usdr.refine(key, inputs, member, rate=rate, cutoff=cutoff)
    keep = found.keep
    # A threshold that was set without the normal tail would alarm on that tail ever after.
    is_doubtful = ~keep & (found.score <= found.cutoff + _DOUBTFUL_DEVIATIONS)
    if rate is None and cutoff is None and is_doubtful.mean() <= _NORMAL_TAIL:
        keep = keep | is_doubtful
    progress.say(f"Refining removed {(~keep).sum()} samples ({1 - keep.mean():.1%}).")
    if not keep.any():
        raise InputError(f"a cutoff of {cutoff} keeps no sample")
    return keep


def _plan(method: str, count: int, is_fault: np.ndarray, ending: str) -> str:
    left_out = f"Left out {is_fault.sum()} samples that are labelled anomalous.\n"
    return f"{left_out if is_fault.any() else ''}Fitting {method} to {count} samples{ending}."
