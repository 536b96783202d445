"""USDR from files or data frames: which samples of contaminated data to keep."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxad import usdr
from jaxad.core.detector import Detector, takes_labels
from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.data.formats.own_files import REPORT, check_output_file
from jaxad.detectors.registry import find_method
from jaxad.kinds import KINDS, Kind, Request
from jaxad.model.fitting import check_options, name_of, training_samples
from jaxad.model.suspects import find_suspects, order_by_machine
from jaxad.report.refinement import describe, write_refinement_report
from jaxad.store.checkpoints import kept_below
from jaxad.usdr.refinement import check_decision

PAPERS_MEMBER = "pca"
PUBLISHED = {"window": 200, "members_per_sample": 5, "smoothing": 10}
# Dozens of members train, so each gets a tenth of a lone detector's budget.
_AS_MEMBER: dict[str, Any] = {"epochs": 3, "iterations": 1}
_AS_PUBLISHED = {"components": 5, "norm": "absolute"}  # the paper's PCA


@dataclasses.dataclass(frozen=True, eq=False)
class Refined:
    """What `refine` found in some samples.

    Attributes:
        samples: all of them. `samples[refinement.keep]` can be given to `fit`.
        refinement: their scores, and which to keep.
    """

    samples: Samples = dataclasses.field(repr=False)
    refinement: usdr.Refinement

    @property
    def table(self) -> pd.DataFrame:
        """`id`, `score` and `keep` for each sample."""
        score, keep, _ = self.refinement
        return pd.DataFrame({"id": self.samples.ids, "score": score, "keep": keep})

    def summary(self) -> str:
        """Gives the contamination and the suspect periods.

        Returns:
            Two sentences.
        """
        return describe(*self._put_in_time_order())

    def write_report(self, path: str | Path, notices: Sequence[str] = ()) -> None:
        """Writes one HTML page that needs no network.

        Args:
            path: of the file. It replaces an earlier, unedited report, and nothing else.
            notices: to stand at the top.
        """
        path = Path(path).expanduser()
        check_output_file(path, REPORT)
        write_refinement_report(path, self.samples.source, *self._put_in_time_order(), notices)

    def _put_in_time_order(self) -> tuple[np.ndarray, usdr.Refinement]:
        """The ids and the findings, machine after machine, so that a period is in one piece."""
        machines = order_by_machine(self.samples)
        rows = np.concatenate(list(machines.values()))
        ids = self.samples.ids[rows]
        if len(machines) > 1:
            units = np.repeat(list(machines), list(map(len, machines.values())))
            ids = np.array([f"{id_} of {unit}" for id_, unit in zip(ids, units, strict=True)])
        return ids, self.refinement.take(rows)


def refine(
    data: Any,
    *,
    method: str | Detector | None = None,
    seed: int = 0,
    rate: float | None = None,
    cutoff: float | None = None,
    published: bool | dict[str, int] = False,
    preprocessing: Kind | None = None,
    kind: str | None = None,
    request: Request = Request(),
    checkpoints: str | Path | None = None,
    **options: Any,
) -> Refined:
    """Finds the faults in unlabelled data, as `jaxad refine` does.

    Args:
        data: as for `fit`. If over a third of a machine's samples would go, that is an error.
        method: the ensemble's member: a method's name, or a `Detector`. By default `multiview`
            for a log, `stills` for stills, and otherwise a Gaussian; PCA if it is `published`.
        seed: for everything random.
        rate: remove this share of the samples, in place of the automatic cut-off.
        cutoff: or remove the samples that score above this. With either, any share may go.
        published: use the paper's score as it is. A dictionary also changes its `window`,
            `members_per_sample` or `smoothing`.
        preprocessing: as for `fit`.
        kind: likewise.
        request: likewise.
        checkpoints: likewise.
        **options: for the method's factory.

    Returns:
        Each sample's score, and whether to keep it.

    References:
        Ulmer, Zgraggen and Goren Huber, 2024. A Generic Machine Learning Framework for
        Fully-Unsupervised Anomaly Detection with Contaminated Data.
    """
    check_decision(rate, cutoff)
    request = dataclasses.replace(request, seeks_label=False)  # every row is judged
    samples = training_samples(data, preprocessing, request, kind, method)
    if published or options:
        method = method or PAPERS_MEMBER
    read_as = samples.preprocessing
    member, settings = _make_member(method, samples, bool(published), options)
    inputs = read_as.inputs(samples)
    key = jax.random.key(seed)
    with kept_below(checkpoints, (method, settings, seed, published), inputs):
        if not (published and member):
            return Refined(samples, find_suspects(key, samples, member, rate, cutoff))
        paper = PUBLISHED | (published if isinstance(published, dict) else {})
        member = read_as.adapt_member(member)
        refinement = usdr.refine_as_published(
            key, member, inputs, rate=rate, cutoff=cutoff, **paper
        )
    return Refined(samples, refinement)


def _make_member(
    method: str | Detector | None, samples: Samples, is_published: bool, options: dict[str, Any]
) -> tuple[Detector | None, dict[str, Any]]:
    """The member that was asked for, if any, and its settings."""
    if method is None:
        return None, {}
    kind = samples.preprocessing
    entry = find_method(method, kind.name)
    settings = check_options(method, member_options(method, kind.name, is_published), options)
    _, settings = kind.for_method(name_of(method), entry, settings, samples)
    member = entry.factory(**settings)
    if takes_labels(member) and not entry.is_custom:
        raise _cannot_be_a_member(method)
    return member, settings


def _cannot_be_a_member(method: str | Detector) -> InputError:
    return InputError(
        f"{name_of(method)} cannot be a member: it needs sequences or labels. Use a method for "
        "tables, like pca"
    )


def member_options(method: str | Detector, kind: str, is_published: bool) -> dict[str, Any]:
    """The method's arguments as a member of the ensemble."""
    entry = find_method(method, kind)
    defaults = entry.defaults()
    if entry.is_custom:
        return defaults
    if not (entry.takes("table") or entry.takes("log")):
        raise _cannot_be_a_member(method)
    # Pixels and bands share a unit, so PCA need not standardise them.
    changes = _AS_MEMBER | {"standardize": method != "pca" or KINDS[kind].traits.has_sensors}
    if is_published:
        changes |= _AS_PUBLISHED
    return {name: changes.get(name, default) for name, default in defaults.items()}
