"""From data to a model that decides at once: refine, hold out, fit, and set a first threshold."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxad.core import shares
from jaxad.core.detector import Detector, State
from jaxad.core.errors import InputError, check_choice, some_of, warn
from jaxad.core.rows import LazyRows, has_shaped_samples
from jaxad.core.samples import Samples
from jaxad.data.datasets.pretrained import load_backbone
from jaxad.data.formats.tables.roles import AS_ASKED
from jaxad.detectors.registry import METHODS, Method, find_method
from jaxad.kinds import KINDS, Kind, Request, samples_of
from jaxad.kinds.reading import imply_kind
from jaxad.kinds.schema import IS_THE_LABEL
from jaxad.kinds.table import PlainTable
from jaxad.model.fingerprint import Fingerprint
from jaxad.model.model import Model
from jaxad.model.record import Record
from jaxad.model.scorer import Recipe, scorer_of
from jaxad.model.suspects import choose_normal
from jaxad.store.checkpoints import kept_below
from jaxad.thresholds.budget import Budget
from jaxad.thresholds.first import FirstThreshold
from jaxad.thresholds.probing import check_probes
from jaxad.thresholds.strategies import Training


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
    false_events: str | None = None,
    probes: int | None = None,
    kind: str | None = None,
    request: Request = Request(),
    checkpoints: str | Path | None = None,
    **options: Any,
) -> Model:
    """Fits a detector to normal data, with a first threshold from a part that it holds out.

    Args:
        data: a path, a data frame, `[rows, features]`, `Clips`, a `Video` or `Samples`; in time
            order, if it has one. A detector of your own may take `[samples, ...]` with more axes.
            Of a file with over 25 million cells only stretches are kept; `read_samples` keeps all.
        labels: 1 for samples that are known to be anomalous, or a column's name. `cgae` learns
            from them, `density` stops early by them, and the other methods leave them out.
        method: a key of `detectors.METHODS`, or a `Detector`. By default `multiview` for a log,
            `blend` for a table, `clip` for sound, `condition` for vibration, `forecast` for a
            video, and `stills` for stills.
        seed: for everything random.
        refine: first remove what `refine` finds faulty.
        rate: for `refine`. Giving it turns refining on.
        cutoff: likewise.
        preprocessing: the `Kind` with which to read the data, or which made it from files.
        threshold: what to promise.
        false_events: for a log, how many each machine may raise: such as `1/week`, `2/day` or
            `1/5000rows`, which is the default. The threshold's `alpha` takes its place.
        probes: for a log, on how many sensors to measure the model's `sensitivity`, counted over
            all its machines. By default up to 64, and fewer if it has over 50 columns.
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
    check_budget(false_events, probes, threshold)
    is_refined = refine or rate is not None or cutoff is not None
    may_thin = isinstance(labels, str | None) and not is_refined
    request = dataclasses.replace(request, may_thin=may_thin)
    samples = training_samples(data, preprocessing, request, kind, method, labels)
    samples = samples.within_range().without_blanks()
    method = method or samples.preprocessing.traits.choose_method(options)
    defaults = default_options(method, samples.preprocessing.name)
    entry = find_method(method, samples.preprocessing.name)
    takes_budget = samples.preprocessing.traits.has_budget and not entry.threshold_strategy
    if false_events is not None and not takes_budget:
        raise InputError(
            f"a budget of false events is for a log, and a method that sets no threshold of its "
            f"own. This is {name_of(method)} on {samples.preprocessing.traits.in_words}: give a "
            "share of the samples instead, as --config.threshold.alpha"
        )
    preprocessing, settings = samples.preprocessing.for_method(
        name_of(method), entry, check_options(method, defaults, options), samples
    )
    inputs = preprocessing.inputs(samples)
    is_fault = np.zeros(len(samples), bool) if samples.labels is None else samples.labels == 1
    if is_fault.all():
        raise InputError("every sample is labelled anomalous, so there is nothing normal to learn")

    key = jax.random.key(seed)
    scorer = scorer_of(Recipe.of(method, settings, preprocessing))
    fits_units_apart = takes_budget and entry.is_only_for(preprocessing.name) and not is_refined
    if shares.is_divided() and not fits_units_apart:
        raise InputError(
            "a fit is divided among processes only with a method for logs, and without refining"
        )
    with kept_below(checkpoints, (method, settings, seed, threshold), inputs, is_fault):
        is_normal = ~is_fault
        if is_refined:
            unlabelled = samples[is_normal] if is_fault.any() else samples
            is_normal[~is_fault] = choose_normal(key, unlabelled, rate, cutoff)
        training = Training(
            name=name_of(method),
            detector=_ready_to_fit(scorer.adapter.detector, entry, settings),
            inner_state=scorer.adapter.inner_state,
            looks_back=scorer.looks_back,
            inputs=inputs,
            is_normal=is_normal,
            is_fault=is_fault,
            is_refined=is_refined,
            seed=seed,
            false_events=false_events,
            probes=probes,
        )
        fit_with_threshold = entry.threshold_strategy or scorer.adapter.threshold_strategy
        state, thresholds, trained_on = fit_with_threshold(key, training, threshold)

    thresholds = dataclasses.replace(thresholds, target_rate=threshold.rate)
    fingerprint = Fingerprint.of(trained_on)
    if shares.is_divided():
        fingerprint = Fingerprint.joined(shares.gather((fingerprint, len(trained_on))))
    return Model(
        method, settings, state, preprocessing, thresholds, fingerprint, Record.of(trained_on)
    )


def check_budget(false_events: str | None, probes: int | None, threshold: FirstThreshold) -> None:
    if false_events is not None:
        Budget.parse(false_events)
        if threshold.alpha is not None:
            raise InputError("give either a budget of false events or alpha, and not both")
    check_probes(probes)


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
        request = imply_kind(request, find_method(method))
        if find_method(method).is_custom and has_shaped_samples(data) and not request.kind:
            preprocessing = PlainTable(shape=data.shape[1:])
    samples = samples_of(data, preprocessing, request, labels)
    asked_for = (IS_THE_LABEL, AS_ASKED)
    reasons = [f"{name} ({why})" for name, why in samples.left_out.items() if why not in asked_for]
    if reasons and not isinstance(data, Samples):
        warn(f"left out {some_of(reasons)}")
    return samples


def default_options(method: str | Detector, kind: str) -> dict[str, Any]:
    """The method's arguments for this kind of data, which it must be able to take."""
    entry = find_method(method, kind)
    traits = KINDS[kind].traits
    if not entry.takes(kind):
        suitable = [name for name, other in METHODS.items() if other.on(kind).takes(kind)]
        raise InputError(f"{method} does not take {traits.in_words}; use {some_of(suitable, 20)}")
    return entry.defaults() | traits.method_options.get(name_of(method), {})


def check_options(
    method: str | Detector, defaults: dict[str, Any], given: dict[str, Any]
) -> dict[str, Any]:
    """Gives every argument of the method's factory, and refuses one that it does not have."""
    for name in given:
        if not defaults:
            raise InputError(f"{name_of(method)} takes no options, so not {name!r}")
        check_choice(f"an option of {name_of(method)}", name, defaults)
    return defaults | given


def name_of(method: str | Detector) -> str:
    return method if isinstance(method, str) else "your detector"


def _ready_to_fit(detector: Detector, entry: Method, options: dict[str, Any]) -> Detector:
    """With a `fit` that takes the training data as it is, and needs nothing more."""

    @functools.wraps(detector.fit)
    def fit(key: jax.Array, data: Any, **known: Any) -> State:
        if entry.is_custom and isinstance(data, LazyRows):
            data = np.asarray(data)
        if entry.is_pretrained:
            known["backbone"] = load_backbone(options["weights"])
        return detector.fit(key, data, **known)

    return detector._replace(fit=fit)
