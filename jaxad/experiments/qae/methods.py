"""The methods of the QAE-AA comparison. Networks train all seeds in one run."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from ml_collections import ConfigDict

from jaxad import detectors
from jaxad.core import parallel
from jaxad.core.detector import Detector, State, fit_members, per_sample, score_all
from jaxad.detectors import classical
from jaxad.detectors.network import error_moments
from jaxad.detectors.qae import accumulated_errors, score_parts
from jaxad.experiments.contenders import Contender
from jaxad.experiments.splits import Splits
from jaxad.experiments.trained import Trained
from jaxad.features.moments import Moments
from jaxad.features.whitening import Whitening
from jaxad.nets import Backbone
from jaxad.training import Schedule


class Scored(NamedTuple):
    """One seed's scores for its test rows, and the model, if it can be kept."""

    scores: np.ndarray
    model: Trained | None = None


_Scores = dict[str, list[Scored]]
"""By method name, for each seed."""
Method = Callable[[Splits], _Scores]

FLOOR_PREFIX = "qae_floor_"
_PAPERS_PASSES = 3


class _Variant(NamedTuple):
    """One of the scores that a trained QAE can give."""

    name: str
    kind: str
    passes: int
    variance_floor: float


def _list_variants(config: ConfigDict) -> list[_Variant]:
    most_passes = config.qae.iterations
    floor = config.qae.variance_floor
    variants = [_Variant("qae_r", "r", 1, floor), _Variant("qae_q", "q", 1, floor)]
    for passes in range(1, most_passes + 1):
        variants.append(_Variant(f"qae_nqa_{passes}", "nqa", passes, floor))
    passes = min(_PAPERS_PASSES, most_passes)
    for other_floor in config.floors:
        variants.append(_Variant(f"{FLOOR_PREFIX}{other_floor:g}", "nqa", passes, other_floor))
    return variants


def make_error_function(
    config: ConfigDict, latent: int, passes: int
) -> Callable[[State, jax.Array], jax.Array]:
    """Makes `(a QAE's network, rows) -> [rows, passes * 2 * features]`."""
    backbone = Backbone(**{**config.network, "latent": latent}, heads=3)  # one for each quantile
    return jax.jit(functools.partial(accumulated_errors, backbone, passes))


def _make_qae(config: ConfigDict, latent: int) -> Method:
    """Gives every score and every number of passes, from one trained network for each seed.

    The model goes with the score that it gives, which is that of the most passes.
    """
    most_passes = config.qae.iterations
    options = {**config.qae, **config.network, **config.training}
    options |= {"latent": latent, "learning_rate": config.learning_rate}
    contender = Contender("qae", "table", options)
    detector = contender.detector
    compute_errors = make_error_function(config, latent, most_passes)
    variants = _list_variants(config)

    @jax.jit
    def score_variants(state: State, whitenings: list[Whitening], x: jax.Array) -> jax.Array:
        """Returns `[rows, variants]`."""
        errors = compute_errors(state, x)
        parts = [
            score_parts(variant.kind, errors, whitening, x.shape[-1])
            for variant, whitening in zip(variants, whitenings, strict=True)
        ]
        return jnp.stack(parts, axis=1).sum(-1)

    def run(splits: Splits) -> _Scores:
        states = fit_members(detector, splits.keys, splits.values, splits.seen)
        networks = states.network
        schedule = Schedule(**config.training)
        members = error_moments(
            compute_errors, networks, splits.keys, splits.values, splits.seen, schedule
        )
        by_seed = []
        for member, (rows, mean, scatter) in enumerate(members):
            whitenings = []
            for variant in variants:
                size = len(mean) // most_passes * variant.passes  # the first passes' errors lead
                moments = Moments(rows, mean[:size], scatter[:size, :size])
                whitenings.append(Whitening.of(moments, variant.variance_floor))
            score = functools.partial(score_variants, parallel.take(networks, member), whitenings)
            by_seed.append(per_sample(score, splits.values[splits.test[member]]))
        by_name = {
            variant.name: [Scored(scores[:, column]) for scores in by_seed]
            for column, variant in enumerate(variants)
        }
        whole = f"qae_nqa_{most_passes}"
        return by_name | {whole: _add_models(by_name[whole], contender, states)}

    return run


def _make_backbone(
    config: ConfigDict, latent: int
) -> tuple[Backbone, optax.GradientTransformation, Schedule]:
    network = Backbone(**{**config.network, "latent": latent})
    return network, optax.adam(config.learning_rate), Schedule(**config.training)


def _score_tests(detector: Detector, states: State, splits: Splits) -> list[Scored]:
    return [
        Scored(score_all(detector, parallel.take(states, member), splits.values[test]))
        for member, test in enumerate(splits.test)
    ]


def _add_models(by_seed: list[Scored], contender: Contender, states: State) -> list[Scored]:
    return [
        Scored(scored.scores, Trained(contender, parallel.take(states, member)))
        for member, scored in enumerate(by_seed)
    ]


def _make_rapp(config: ConfigDict, latent: int) -> Method:
    """RaPP, and the plain autoencoder inside it."""
    rapp = detectors.rapp(*_make_backbone(config, latent), variance_floor=config.qae.variance_floor)
    plain = detectors.reconstruction(*_make_backbone(config, latent))

    def run(splits: Splits) -> _Scores:
        states = fit_members(rapp, splits.keys, splits.values, splits.seen)
        return {
            "ae": _score_tests(plain, states.network, splits),
            "rapp": _score_tests(rapp, states, splits),
        }

    return run


def _make_network(name: str, config: ConfigDict, latent: int) -> Method:
    """A registered network with the QAE's backbone and budget, and its own settings besides."""
    registered = "deep_svdd" if name == "soft_svdd" else name
    method = detectors.METHODS[registered]
    shared = {**config.network, **config.training, "latent": latent}
    shared |= {"learning_rate": config.learning_rate, "variance_floor": config.qae.variance_floor}
    taken = {option: value for option, value in shared.items() if option in method.defaults()}
    contender = Contender(registered, "table", {**taken, **config.get(name, {})})
    detector = contender.detector

    def run(splits: Splits) -> _Scores:
        states = fit_members(detector, splits.keys, splits.values, splits.seen)
        return {name: _add_models(_score_tests(detector, states, splits), contender, states)}

    return run


def fit_each_seed(name: str, contender: Contender) -> Method:
    """Makes a method of any registered detector of rows."""
    detector = contender.detector

    def run(splits: Splits) -> _Scores:
        def score_seed(member: int) -> Scored:
            state = contender.fit_rows(splits.keys[member], splits.values[splits.train[member]])
            scores = score_all(detector, state, splits.values[splits.test[member]])
            return Scored(scores, Trained(contender, state))

        return {name: list(parallel.in_threads(score_seed, range(len(splits.seeds))))}

    return run


def _make_classical(name: str, config: ConfigDict, latent: int) -> Method:
    few = slice(config.kernel_rows)  # kernels cost the square of the rows, which come shuffled

    def scores(train: np.ndarray, test: np.ndarray, seed: int) -> np.ndarray:
        if name == "kpca":
            return classical.kernel_pca_scores(train[few], test, latent)
        if name == "ocsvm":
            return classical.one_class_svm_scores(train[few], test)
        if name == "iforest":
            return classical.isolation_forest_scores(train, test, seed)
        if name == "z_score":
            return classical.z_scores(train, test)
        return classical.nearest_neighbour_scores(train, test)

    return lambda splits: {
        name: [Scored(scores(*splits.standardize(i), seed)) for i, seed in enumerate(splits.seeds)]
    }


_NETWORKS = ("vae", "aae", "xae", "deep_svdd", "soft_svdd", "dagmm", "dn2")
_CLASSICAL = ("kpca", "iforest", "ocsvm", "knn", "z_score")
METHODS: dict[str, Callable[[ConfigDict, int], Method]] = {
    "qae": _make_qae,
    "rapp": _make_rapp,
    **{name: functools.partial(_make_network, name) for name in _NETWORKS},
    "blend": lambda config, _: fit_each_seed(
        "blend", Contender("blend", "table", {**config.blend})
    ),
    "plain_qae": lambda *_: fit_each_seed("plain_qae", Contender("qae", "table")),
    "mahalanobis": lambda *_: fit_each_seed("mahalanobis", Contender("mahalanobis", "table")),
    "pca": lambda _, latent: fit_each_seed(
        "pca", Contender("pca", "table", {"components": latent})
    ),
    **{name: functools.partial(_make_classical, name) for name in _CLASSICAL},
}
