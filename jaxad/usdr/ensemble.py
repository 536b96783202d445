"""Training USDR's ensemble, with any detector as its member."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxad.core import parallel, shares
from jaxad.core.compiling import split_key
from jaxad.core.detector import Detector, State, fit_members, score_members, scores_by_chunk
from jaxad.core.errors import InputError
from jaxad.core.inputs import as_inputs
from jaxad.core.subsets import Subsets
from jaxad.usdr.scores import moving_mean, refinement_score_in_parts
from jaxad.usdr.windows import subsets_for_window


@dataclasses.dataclass(frozen=True, eq=False)
class Ensemble:
    """A trained ensemble, and what it makes of the data.

    It unpacks as its first two arrays, which the scores take: `refinement_score(*ensemble)`.

    Attributes:
        residuals: `[members, samples]`, each member's score.
        trained_on: `[members, samples]`, whether the member trained on the sample.
        states: the detector's state, with the members stacked along each array's first axis.
            `jax.vmap(detector.score, (0, None))(states, x)` scores new samples with them all.
        subsets: what each member trained on; `subsets.rows(member)` gives the positions.
    """

    residuals: np.ndarray
    trained_on: np.ndarray
    states: State = dataclasses.field(default=None, repr=False)
    subsets: Subsets | None = dataclasses.field(default=None, repr=False)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.residuals, self.trained_on))

    def state_of(self, member: int) -> State:
        """Takes one member out.

        Args:
            member: its number, from 0.

        Returns:
            A state for the detector's `score` and `explain`, as its `fit` would give.
        """
        members = len(self.residuals)
        if not -members <= member < members:
            raise InputError(f"the ensemble has members 0 to {members - 1}, and no {member}")
        return parallel.take(self.states, member)


def fit_ensemble(
    key: jax.Array,
    detector: Detector,
    data: Any,
    subsets: Subsets | None = None,
    *,
    read: Callable[[list[Any]], Any] | None = None,
) -> Ensemble:
    """Trains a member on each subset, and has each score all the samples.

    Args:
        key: for the members' initial weights and batches.
        detector: the residual model.
        data: `[samples, features]` or `Clips`, in time order.
        subsets: what each member trains on: from `circular_subsets` or `Subsets.from_masks`. By
            default the paper's, from `subsets_for_window`.
        read: turns a list of files into their samples, one for each, as `data.read_clips` does.
            `data` is then the list of all the files. Several processes divide the members, and
            each reads only the files that its own train on and its share of those to score.

    Returns:
        The members' states and scores, and who trained on what.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.

    Examples:
        >>> from jaxad import detectors, usdr
        >>> rows = np.random.default_rng(0).normal(size=(900, 8))
        >>> pca = detectors.pca(components=2)
        >>> ensemble = fit_ensemble(jax.random.key(0), pca, rows, usdr.circular_subsets(900, 6, 2))
        >>> ensemble.residuals.shape, usdr.refinement_score(*ensemble).shape
        ((6, 900), (900,))
        >>> scores = jax.jit(pca.score)(ensemble.state_of(3), rows)
        >>> np.allclose(scores, ensemble.residuals[3], atol=1e-4)
        True
    """
    if not isinstance(detector, Detector):
        raise InputError(f"detector must be a Detector, as from detectors.pca(), not {detector!r}")
    if read is None:
        data = as_inputs(data)
    elif isinstance(data, str) or not isinstance(data, Sequence):
        raise InputError(f"with read=, the data is a list of files, not {type(data).__name__}")
    if subsets is None:
        subsets = subsets_for_window(len(data))
    if not isinstance(subsets, Subsets):
        raise InputError("subsets must come from circular_subsets or Subsets.from_masks")
    if len(subsets.block) != len(data):
        raise InputError(f"the subsets are of {len(subsets.block)} samples, not of {len(data)}")
    trained_on = subsets.includes[:, subsets.block]
    if not trained_on.any(1).all():
        raise InputError(f"member {trained_on.any(1).argmin()} has no sample to train on")
    keys = split_key(key, subsets.members)
    if read is None:
        states = fit_members(detector, keys, data, subsets)
        residuals = score_members(detector, states, data)
    else:
        with shares.divided():
            states, residuals = _fit_own_members(keys, detector, data, subsets, read)
    return Ensemble(residuals, trained_on, states, subsets)


def _fit_own_members(
    keys: jax.Array,
    detector: Detector,
    files: Sequence[Any],
    subsets: Subsets,
    read: Callable[[list[Any]], Any],
) -> tuple[State, np.ndarray]:
    """All members' states and residuals. The states travel to the samples, which stay put."""
    shares.check_enough(subsets.members, "member(s)")
    shares.check_enough(len(files), "file(s)")
    if shares.is_divided() and detector.stream is not None:
        raise InputError("a member with a memory needs all the samples, so it cannot be divided")
    members = np.array(shares.own(range(subsets.members)))
    includes = subsets.includes[members]
    scored = shares.own(range(len(files)))
    held = np.union1d(scored, np.flatnonzero(includes.any(0)[subsets.block]))
    data = as_inputs(read([files[position] for position in held]))
    if len(data) != len(held):
        raise InputError(f"read must give a sample for each file, not {len(data)} for {len(held)}")

    own_states = fit_members(detector, keys[members], data, Subsets(subsets.block[held], includes))
    parts = shares.gather(jax.device_get(own_states))
    if len({tuple(leaf.shape[1:] for leaf in jax.tree.leaves(part)) for part in parts}) > 1:
        raise InputError(
            "the members' states differ in size between the processes. Fix that by an option, "
            "such as PCA's components"
        )
    states = parallel.join(parts, subsets.members)
    own_residuals = score_members(detector, states, data[np.isin(held, scored)])
    return states, np.hstack(shares.gather(own_residuals))


def usdr_scores(
    key: jax.Array,
    detector: Detector,
    data: Any,
    *,
    window: int = 200,
    members_per_sample: int = 5,
    smoothing: int = 1,
) -> np.ndarray:
    """Gives every sample the published refinement score; higher is more suspect.

    Args:
        key: for the members' initial weights and batches.
        detector: the residual model.
        data: `[samples, features]` or `Clips`, in time order.
        window: samples that a member trains on.
        members_per_sample: members that train on each sample.
        smoothing: the width of the moving mean. The paper uses 10, which suits lasting faults.

    Returns:
        `[samples]` scores.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.

    Examples:
        >>> from jaxad import detectors
        >>> data = np.random.default_rng(0).normal(size=(900, 8))
        >>> data[400:600, :4] += 5
        >>> scores = usdr_scores(jax.random.key(0), detectors.pca(components=2), data, smoothing=10)
        >>> bool(scores[410:590].min() > scores[:390].max())
        True
    """
    subsets = subsets_for_window(len(data), window, members_per_sample)
    keys = split_key(key, subsets.members)
    states = fit_members(detector, keys, data, subsets)
    # The members grow in number with the samples, so all their residuals are never held at once.
    score = refinement_score_in_parts(scores_by_chunk(detector, states, data), subsets)
    return np.asarray(moving_mean(score, smoothing))
