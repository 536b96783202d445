"""The constraint-guided autoencoder (CG-AE; Meire et al., 2023)."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import ArrayLike

from jaxad.core.detector import Detector, all_finite, shardable
from jaxad.core.errors import InputError, check_choice, check_positive, warn
from jaxad.core.rows import Rows, map_rows
from jaxad.core.tracing import check_not_tracing, current_numpy, is_tracing, nan_if
from jaxad.detectors.blend import blend
from jaxad.detectors.evidence.signals import Signals, Sources
from jaxad.detectors.evidence.weighing import Weighing, fit_weighing, weighed
from jaxad.detectors.labelled import check_groups, check_labelled_rows, labelled_trainer, norm
from jaxad.detectors.network import NetworkState, thin
from jaxad.detectors.own_network import check_no_shape, check_optimizer, on_any_shape
from jaxad.detectors.residual import by_gradient
from jaxad.nets.coders import Coders
from jaxad.nets.modes import Network, Switchable
from jaxad.thresholds import Thresholds
from jaxad.training import Schedule, Variables, constraint_guided

_ENOUGH_SATISFIED = 0.95  # of each class; a few mislabelled rows must not decide the best epoch
_MOST_ROWS_CHECKED = 4096  # the satisfaction is then right to about a percent
_OUTER_MARGIN = 1.1  # or anomalous codes would come to rest on the outer sphere itself


class CgaeState(NamedTuple):
    """What `cgae` learns.

    Attributes:
        network: the trained autoencoder.
        threshold: the built-in threshold on the score.
        satisfaction: the share of the training rows whose score meets their constraint.
        sources: of the other signals, or None if the score is the code's length alone.
        weighing: how the signals are added up; likewise.
    """

    network: NetworkState
    threshold: chex.Array
    satisfaction: chex.Array
    sources: Sources | None = None
    weighing: Weighing | None = None


def built_in_threshold(inner: float, outer: float, normals: int, anomalies: int) -> float:
    """Computes the paper's equation 4: `R1 + (R2 - R1) Na / (Nn + Na)`.

    >>> built_in_threshold(3, 5, normals=90, anomalies=10)
    3.2
    """
    return inner + (outer - inner) * anomalies / (normals + anomalies)


def thresholds_of(state: CgaeState) -> Thresholds:
    """Returns the built-in threshold. A score that equals it is normal."""
    cut = float(state.threshold) + float(np.spacing(np.float32(state.threshold))) / 2
    weighing = state.weighing
    if weighing is None:
        origin = f"is built into training, which met {state.satisfaction:.1%} of its constraints"
    else:
        rate = weighing.false_alarms
        origin = f"was passed by {rate:.1%} of the held-out normal rows that set it"
        if weighing.faults:
            origin += f", and by {weighing.found:.0f} of {weighing.faults:.0f} held-out faulty rows"
    promise = f"No guarantee: the threshold, {cut:.3f}, {origin}; `jaxad calibrate` can give one."
    return Thresholds(cut, cut, "cgae", promise)


def cgae(
    *,
    inner_radius: float = 3.0,
    outer_radius: float = 5.0,
    margin: bool = True,
    latent: int = 16,
    widths: Sequence[int] = (128, 128),
    steps: int | None = None,
    epochs: int = 30,
    batch_size: int = 128,
    steps_per_epoch: int | None = 50,
    validation_share: float = 0.25,
    halve_after: int | None = 5,
    learning_rate: float = 1e-3,
    unlabelled: str | Detector = "blend",
    caution: float = 0.5,
    network: Network | None = None,
    optimizer: optax.GradientTransformation | None = None,
    shape: Sequence[int] | None = None,
) -> Detector:
    """Makes a constraint-guided autoencoder (CG-AE), which learns from a few known faults.

    Training keeps normal codes inside one sphere and anomalous ones outside another, so `fit(key,
    data, labels)` needs at least one anomaly. The paper's score is the code's length, which misses
    the kinds of fault that it was not shown. So ours starts from a detector that needs no labels,
    and adds three signals that do: nearness to a known fault, the faults' direction, and the
    code's length, with weights that held-out faults earn. It is scaled so that the paper's
    threshold lies above 99% of the held-out normal rows.

    Where the rows come from several machines, `fit(key, data, labels, groups)` holds out whole
    machines, so that weights and threshold suit the next one.

    With `unlabelled="none"`, `fit` works under `jit` and `vmap`, and the labels may be traced.

    Args:
        inner_radius: of the sphere for normal codes; the paper's R1.
        outer_radius: of the sphere that anomalous codes stay out of; its R2.
        margin: train normal codes towards `R1 * R1 / R2`, and anomalous ones a tenth past R2. With
            few anomalies the threshold is barely above R1, where the paper's normal codes come to
            rest; this leaves the same ratio of room on both sides of it.
        latent: the code's size.
        widths: of the dense hidden layers, or with `steps` the filters of three convolutions.
        steps: if given, a row is this many spectra side by side, and the network is convolutional.
        epochs: the most epochs to run.
        batch_size: rows in a step.
        steps_per_epoch: a fixed budget whatever the data's size, or None for one pass.
        validation_share: the share of rows held out to choose the best epoch.
        halve_after: halve the learning rate after this many epochs without improvement.
        learning_rate: Adam's step size.
        unlabelled: the detector to add to: `blend`, the quicker `knn`, or `none` for the code's
            length alone. That, with `margin=False`, is the paper's method. A `Detector` of
            rows may be given too.
        caution: how much held-out faults must show before the weights move from their prior.
        network: your own, as for `reconstruction`, in place of `latent`, `widths` and `steps`. It
            has the methods `encode(x)` and `decode(code)`, and its code may have any shape.
        optimizer: any optax optimiser for that autoencoder or ours, in place of Adam.
        shape: in which your network sees a sample.

    Returns:
        A detector whose state is a `CgaeState`, with a `threshold` between the radii.

    References:
        Meire et al., "Constraint-Guided Autoencoders to Enforce a Predefined Threshold on Anomaly
        Scores: An Application in Machine Condition Monitoring", 2023.

    Examples:
        >>> rows, labels = np.random.default_rng(0).normal(size=(500, 4)), np.arange(500) < 5
        >>> rows[:5, 0] += 6
        >>> detector = cgae(epochs=4)
        >>> state = detector.fit(jax.random.key(0), rows, labels)
        >>> scores = detector.score(state, np.array([[0, 0, 0, 0], [7, 0, 0, 0]]))
        >>> (scores > state.threshold).tolist()
        [False, True]
    """
    default = _make_unlabelled(unlabelled, epochs, learning_rate)
    check_positive(caution=caution)
    radii = (inner_radius, outer_radius)
    schedule = Schedule(epochs, batch_size, steps_per_epoch, validation_share, None, halve_after)
    coders: Coders | Switchable
    if network is None:
        check_no_shape(shape)
        coders = Coders(tuple(widths), latent, steps)
    else:
        coders = Switchable.of(network, shape, program=_encode_and_decode)
    by_length = constrained_network(coders, schedule, learning_rate, radii, margin, optimizer)
    signals = Signals(by_length, default)

    def fit_network_alone(
        key: jax.Array, rows: Rows, is_anomalous: Any, threshold: jax.Array
    ) -> CgaeState:
        trained = by_length.fit(key, rows, is_anomalous)
        lengths = map_rows(functools.partial(jax.jit(by_length.score), trained), rows)
        state = CgaeState(trained, threshold, satisfaction(lengths, is_anomalous, radii))
        if is_tracing():
            return nan_if(is_anomalous.all() | ~is_anomalous.any(), state)
        all_finite(lengths)
        _warn_if_unsatisfied(*_measure_constraints(lengths, ~is_anomalous, is_anomalous, radii))
        return state

    def fit(
        key: jax.Array, data: Any, labels: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> CgaeState:
        rows, is_anomalous = check_labelled_rows(data, labels)
        machines = check_groups(groups, len(rows))
        anomalies = is_anomalous.sum()
        threshold = jnp.float32(built_in_threshold(*radii, len(rows) - anomalies, anomalies))
        if unlabelled == "none":
            return fit_network_alone(key, rows, is_anomalous, threshold)

        check_not_tracing(f"the fit of cgae with unlabelled={unlabelled!r}")
        trained, sources, held_out = signals.fit(key, rows, is_anomalous, machines)
        weighing = fit_weighing(held_out, caution)
        _warn_if_missed(weighing)

        checked = thin(np.arange(len(rows)), _MOST_ROWS_CHECKED)
        readings = signals.read_all(trained, sources, rows[checked])
        scores = float(threshold) * weighed(jax.device_get(weighing), readings).sum(-1)
        satisfied = satisfaction(scores, is_anomalous[checked], radii)
        return CgaeState(trained, threshold, satisfied, sources, weighing)

    # The state decides, since a model that was saved without these signals names no `unlabelled`.
    def by_signal(state: CgaeState, x: jax.Array) -> jax.Array:
        assert state.sources is not None and state.weighing is not None
        parts = weighed(state.weighing, signals.read(state.network, state.sources, x))
        return parts * state.threshold

    def score(state: CgaeState, x: jax.Array) -> jax.Array:
        if state.sources is None:
            return by_length.score(state.network, x)
        return by_signal(state, x).sum(-1)

    def explain(state: CgaeState, x: jax.Array) -> jax.Array:
        if state.sources is None:
            return by_length.explain(state.network, x)
        causes = signals.causes(state.network, state.sources, x)
        return (by_signal(state, x)[..., None] * causes).sum(-2)

    detector = shardable(Detector(fit, score, explain, state_class=CgaeState))
    return detector if network is None else on_any_shape(detector, lambda state: state.network)


def _make_unlabelled(
    unlabelled: str | Detector, epochs: int, learning_rate: float
) -> Detector | None:
    """The detector that `Signals` adds to, if it is not their own nearest rows."""
    if isinstance(unlabelled, Detector):
        return unlabelled
    check_choice("unlabelled", unlabelled, ("blend", "knn", "none"))
    return blend(epochs=epochs, learning_rate=learning_rate) if unlabelled == "blend" else None


def constrained_network(
    coders: Coders | Switchable,
    schedule: Schedule,
    learning_rate: float,
    radii: tuple[float, float],
    margin: bool,
    optimizer: optax.GradientTransformation | None = None,
) -> Detector:
    """Makes the paper's network, whose `fit(key, rows, is_anomalous)` needs no anomaly."""
    inner_radius, outer_radius = radii
    check_positive(inner_radius=inner_radius, learning_rate=learning_rate)
    if not inner_radius < outer_radius:
        raise InputError(f"outer_radius must be above {inner_radius:g}, not {outer_radius:g}")
    optimizer = optax.adam(learning_rate) if optimizer is None else check_optimizer(optimizer)
    target_radii = radii
    if margin:
        target_radii = inner_radius**2 / outer_radius, _OUTER_MARGIN * outer_radius

    def encode(variables: Variables, scaled: jax.Array) -> jax.Array:
        if isinstance(coders, Switchable):
            return coders.apply(variables, scaled, lambda call, x: call("encode", x))
        return jnp.asarray(coders.apply(variables, scaled, method="encode"))

    def objective(
        variables: Variables, scaled: jax.Array, key: Any, is_training: bool, is_anomalous: Any
    ) -> tuple[jax.Array, Variables]:
        def guide(code: jax.Array) -> jax.Array:
            return constraint_guided(code, lambda code: trespass(code, is_anomalous, *target_radii))

        _, errors, updated = _autoencode(coders, variables, scaled, guide, key, is_training)
        return jnp.where(is_anomalous, 0, errors), updated

    @jax.jit
    def norm_and_error(state: NetworkState, x: jax.Array) -> jax.Array:
        code, errors, _ = _autoencode(coders, state.variables, state.scaler.apply(x))
        return jnp.stack([norm(code), errors], axis=-1)

    def validate(state: NetworkState, rows: Rows, is_normal: Any, is_fault: Any) -> tuple[Any, Any]:
        norms, errors = map_rows(functools.partial(norm_and_error, state), rows).T
        # Over all rows, 95% could hold with every one of a few anomalies on the wrong side.
        satisfied = _measure_constraints(norms, is_normal, is_fault, radii)
        shortfall = current_numpy().maximum(_ENOUGH_SATISFIED - satisfied, 0).sum()
        return shortfall, errors.mean(where=is_normal)

    return by_gradient(
        labelled_trainer(coders, objective, optimizer, schedule, validate),
        lambda state, scaled: norm(encode(state.variables, scaled)),
        lambda state: state.scaler,
    )


def _autoencode(
    coders: Coders | Switchable,
    variables: Variables,
    scaled: jax.Array,
    guide: Callable[[jax.Array], jax.Array] = lambda code: code,
    key: Any = None,
    is_training: bool = False,
) -> tuple[jax.Array, jax.Array, Variables]:
    """`[rows, latent]` codes, `[rows]` errors after `guide`, and the updated collections."""

    def run_halves(call: Any, samples: jax.Array) -> tuple[jax.Array, jax.Array]:
        code = call("encode", samples)
        return code, call("decode", guide(code.reshape(len(code), -1)).reshape(code.shape))

    def call_built_in(name: str, x: jax.Array) -> Any:
        features = [scaled.shape[-1]] if name == "decode" else []
        return coders.apply(variables, x, *features, method=name)  # type: ignore[call-arg, arg-type]

    if isinstance(coders, Switchable):
        outputs, updated = coders.apply_in_mode(variables, scaled, key, is_training, run_halves)
    else:
        outputs = run_halves(call_built_in, scaled)
        updated = {}
    code, rebuilt = outputs
    return code, ((scaled - rebuilt) ** 2).mean(-1), updated


def _encode_and_decode(call: Any, samples: jax.Array) -> jax.Array:
    return call("decode", call("encode", samples))


def trespass(code: jax.Array, is_anomalous: jax.Array, inner: float, outer: float) -> jax.Array:
    """Computes how far each of the `[..., latent]` codes is on the wrong side of its sphere.

    That is beyond `inner` for a normal code, and within `outer` for an anomalous one.
    """
    length = norm(code)
    return jnp.where(is_anomalous, outer - length, length - inner)


def satisfaction(scores: Any, is_anomalous: Any, radii: tuple[float, float]) -> jax.Array:
    """Computes the paper's satisfaction ratio: the share of rows on their side of their radius."""
    inner, outer = radii
    return jnp.float32(current_numpy().where(is_anomalous, scores > outer, scores <= inner).mean())


def _measure_constraints(
    norms: Any, is_normal: Any, is_anomalous: Any, radii: tuple[float, float]
) -> Any:
    """`[2]`: the shares of the normal rows and of the anomalous ones that meet their constraint."""
    xp = current_numpy()
    inner, outer = radii
    violations = xp.array(
        [(is_normal & ~(norms <= inner)).sum(), (is_anomalous & ~(norms > outer)).sum()]
    )
    return 1 - violations / xp.maximum(xp.array([is_normal.sum(), is_anomalous.sum()]), 1)


def _warn_if_unsatisfied(normals: float, anomalies: float) -> None:
    if min(normals, anomalies) < _ENOUGH_SATISFIED:
        warn(
            f"the constraints hold for {normals:.0%} of the normal samples and "
            f"{anomalies:.0%} of the anomalous ones, so the built-in threshold is "
            "unreliable. Check the labels, train for more epochs, or calibrate"
        )


def _warn_if_missed(weighing: Weighing) -> None:
    if 2 * weighing.found < weighing.faults:
        warn(
            f"when held out, the constraints hold for few of the faulty rows: {weighing.found:.0f}"
            f" of {weighing.faults:.0f} pass the threshold, so expect to miss most new ones. Check "
            "the labels, or calibrate for more false alarms"
        )
