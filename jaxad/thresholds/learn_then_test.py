"""xLTT (Estievenart et al., 2025): two thresholds, with a guarantee on a risk."""

import bisect
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxad.core.errors import InputError, NoPromiseWarning, check_choice, check_share, warn
from jaxad.metrics import check_labels, check_scores
from jaxad.thresholds import p_values, procedures
from jaxad.thresholds.calibration import Calibration
from jaxad.thresholds.drift import rate_after
from jaxad.thresholds.procedures import Grid, Pairs
from jaxad.thresholds.result import ANOMALY, NORMAL, Thresholds
from jaxad.thresholds.risks import Loss, Risk, make_risk, percent
from jaxad.thresholds.timeline import Timeline

DEFAULT_ALPHA = 0.1  # the paper's
_LARGEST_GRID = 2000


def xltt(
    scores: ArrayLike,
    labels: ArrayLike | None = None,
    risk: str | Loss | Sequence[str | Loss] = "fpr",
    alpha: float | Sequence[float] = DEFAULT_ALPHA,
    delta: float = 0.1,
    groups: ArrayLike | None = None,
    *,
    procedure: str = "sequence",
    grid: int | ArrayLike = 400,
    seed: int = 0,
) -> Thresholds:
    """Finds thresholds whose true risk is at most `alpha`, with confidence `1 - delta`.

    Of the pairs that pass, it takes the one with the least sum of miss, false-alarm and abstention
    rates; ties go to the narrowest pair, and then to the middle one. With normal data alone it
    takes the lowest threshold that passes. If none passes, it warns and abstains on everything.
    If the scores, in the order given, or their groups prove to be dependent, it warns and returns
    the same thresholds with no guarantee. Otherwise it takes your word that they are independent,
    as the paper does. `by_rule` does not, and allows for drift.

    Args:
        scores: `[samples]` from any detector, higher for more anomalous, on data that served
            neither for training nor for early stopping.
        labels: 1 for anomalous. Leave them out if every sample is normal, which `fpr` allows.
        risk: `fpr`, `fnr`, `precision` (the share of alarms that are false), `f1` (1 - F1), a
            function `(decisions, labels) -> losses in [0, 1]`, or several of these at once.
        alpha: the most risk to accept; one for all, or one for each.
        delta: the chance that the promise is broken.
        groups: `[samples]`, such as each one's day, if samples of a group are alike. Groups are
            then the independent units, and each has the same weight in the risk.
        procedure: `sequence` (exact tails and fixed-sequence testing), or `paper`
            (Hoeffding-Bentkus and Bonferroni), which needs much more data for the same promise.
        grid: how many thresholds to try, or the thresholds themselves.
        seed: for the pilot split that `sequence` makes for risks other than `fpr` and `fnr`.

    Returns:
        The two thresholds, their `promise` in words, and whether it is `guaranteed`.

    References:
        Estievenart et al., "Risk-Based Thresholding for Reliable Anomaly Detection in Concentrated
        Solar Power Plants", 2025.

    Examples:
        >>> normal = np.random.default_rng(0).normal(size=500)
        >>> found = xltt(normal, risk="fpr", alpha=0.1, delta=0.1)
        >>> float((normal > found.upper).mean())
        0.08
        >>> found.promise
        'With 90% confidence, at most 10% of normal samples raise an alarm.'
    """
    problem = Problem.of(
        scores, labels, risk, alpha, delta, groups, procedure=procedure, grid=grid, seed=seed
    )
    found = problem.solve()
    if found.guaranteed and (flaw := problem.timeline().flaw(problem.groups)):
        found = problem.without_guarantee(found, flaw, problem.advice)
    return announced(found)


@dataclasses.dataclass(frozen=True)
class Problem:
    """The arguments of `xltt`, checked. Groups are numbered from 0.

    Attributes:
        units: what the groups are, in words.
        drifts: for each risk, the shift of its samples to leave room for, in standard deviations.
        horizon: for how many more samples that holds.
    """

    scores: np.ndarray
    anomalous: np.ndarray
    groups: np.ndarray | None
    risks: Sequence[Risk]
    delta: float
    procedure: str
    grid: Grid
    seed: int
    units: str = "groups"
    drifts: tuple[float, ...] = ()
    horizon: int | None = None

    @classmethod
    def of(
        cls,
        scores: ArrayLike,
        labels: ArrayLike | None = None,
        risk: str | Loss | Sequence[str | Loss] = "fpr",
        alpha: float | Sequence[float] = DEFAULT_ALPHA,
        delta: float = 0.1,
        groups: ArrayLike | None = None,
        *,
        procedure: str = "sequence",
        grid: int | ArrayLike = 400,
        seed: int = 0,
    ) -> "Problem":
        check_choice("procedure", procedure, ("sequence", "paper"))
        risks, points = _make_risks(risk, alpha, delta), _check_grid(grid)
        values = check_scores(scores)
        anomalous = _check_classes(labels, len(values), risks)
        numbers = None if groups is None else _number_groups(groups, len(values))
        return cls(values, anomalous, numbers, risks, delta, procedure, points, seed)

    def solve(self) -> Thresholds:
        """Takes the samples, or the groups, as independent: the caller must check that they are."""
        data = Calibration(self.scores, self.anomalous, self.groups)
        delta = self.delta
        drifts = self.drifts or [0.0] * len(self.risks)
        risks = [
            risk._replace(level=rate_after(risk.level, -drift))
            for risk, drift in zip(self.risks, drifts, strict=True)
        ]
        if self.procedure == "paper":
            valid = procedures.bonferroni(data, risks, delta, self.grid)
        elif procedures.is_monotone(risks):
            valid = procedures.monotone_sequence(data, risks, delta, self.grid)
        else:
            valid = procedures.learned_sequence(data, risks, delta, self.grid, self.seed)

        rule = "xltt" if self.procedure == "sequence" else "xltt_paper"
        claims = " and ".join(each.claim for each in risks)
        confidence = f"{percent(1 - delta)} confidence"
        if not len(valid.lower):
            reason = _shortfall(data, risks, delta, self.procedure, self.grid)
            promise = f"No thresholds can promise with {confidence} that {claims}: {reason}."
            return Thresholds(-math.inf, math.inf, rule, promise)
        scope = "" if self.groups is None else f", over new {self.units} that each count equally"
        promise = f"With {confidence}, {claims}{scope}."
        if self.horizon is not None:
            promise += (
                f" That is for the next {self.horizon:,} samples, and allows for any steady drift "
                "that this data cannot rule out."
            )
        names = tuple(risk.name for risk in risks)
        thresholds = Thresholds(
            *_best_pair(data, valid), rule, promise, True, risks=names, horizon=self.horizon
        )
        rates = [risk.level for risk in self.risks if risk.name == "fpr"]
        return thresholds.aimed_at(min(rates, default=None))

    def timeline(
        self, features: np.ndarray | None = None, sequences: list[np.ndarray] | None = None
    ) -> Timeline:
        """The samples that bear on the risks. Without `sequences` they are in time order."""
        order = np.arange(len(self.scores)) if sequences is None else np.concatenate(sequences)
        return Timeline.of(self.scores, self.anomalous, self.risks, order, features)

    @property
    def advice(self) -> str:
        """What may give dependent data a guarantee."""
        if self.groups is None:
            return "Giving each sample's day, run or unit as groups= (--group) may give one."
        return "Longer groups, or a steadier period, may give one."

    def without_guarantee(self, found: Thresholds, flaw: str, advice: str) -> Thresholds:
        """The same thresholds, with why they promise nothing, and what they do on this data."""
        decisions = found.decide(self.scores)
        rates = f"{np.mean(decisions[~self.anomalous] == ANOMALY):.1%} of normal samples alarm"
        if self.anomalous.any():
            rates += f" and {np.mean(decisions[self.anomalous] == NORMAL):.1%} of anomalies pass"
        promise = (
            f"No guarantee: {flaw}. On the data that set the thresholds {rates}; later data may "
            f"do much worse. {advice}"
        )
        return dataclasses.replace(found, promise=promise, guaranteed=False, risks=())


def announced(found: Thresholds) -> Thresholds:
    """The thresholds, after a warning if they lack the guarantee that was asked for."""
    if not found.guaranteed:
        outcome = " Everything abstains." if found.abstains_on_everything else ""
        warn(found.promise + outcome, NoPromiseWarning)
    return found


def _best_pair(data: Calibration, valid: Pairs) -> tuple[float, float]:
    if not data.anomalous.any():  # no miss can be seen, so the cost would favour never alarming
        return float(valid.upper.min()), float(valid.upper.min())
    cost = data.cost(*valid)
    cheapest = valid.select(cost <= cost.min() + 1e-12)
    width = cheapest.upper - cheapest.lower
    tied = cheapest.select(width == width.min())
    middle = np.argsort(tied.upper)[len(tied.upper) // 2]
    return float(tied.lower[middle]), float(tied.upper[middle])


def _shortfall(
    data: Calibration, risks: Sequence[Risk], delta: float, procedure: str, grid: Grid
) -> str:
    """How many error-free samples or groups the promise takes, beside how many there are."""
    points = grid if isinstance(grid, int) else len(grid)
    if procedure == "paper":
        level, tested_share = delta / (points * (points + 1) / 2), 1.0
    elif procedures.is_monotone(risks):
        level, tested_share = delta / len(risks), 1.0
    else:
        level, tested_share = delta / 2, 1 - procedures.PILOT_SHARE

    def need_and_have(risk: Risk) -> tuple[int, int, str]:
        counts_alarms = risk.name in ("precision", "f1")
        by_betting = procedure != "paper" and (data.groups is not None or not risk.is_zero_one)
        have = data.independent_units(risk)
        best_loss = 0.0
        if counts_alarms and data.groups is None:
            have = int(data.anomalous.sum())
        elif counts_alarms:  # a group's normal samples say nothing for or against
            best_loss = risk.level * (1 - data.anomalous.mean())

        def passes(count: int) -> bool:
            if by_betting:
                return bool(p_values.betting([best_loss], risk.level, [count]) <= level)
            return bool(p_values.hoeffding_bentkus(count * best_loss, count, risk.level) <= level)

        need = math.ceil(bisect.bisect_left(range(2**40), True, key=passes) / tested_share)
        return need, have, risk.unit if data.groups is None else "groups"

    need, have, unit = max(map(need_and_have, risks), key=lambda n: n[0] / max(n[1], 1))
    if need > have:
        return f"that takes at least {need} {unit}, and this data has {have}"
    return (
        f"it takes at least {need} {unit} without an error, and these scores make too many; "
        "use more data, a larger alpha or a better detector"
    )


def _make_risks(
    risk: str | Loss | Sequence[str | Loss], alpha: float | Sequence[float], delta: float
) -> list[Risk]:
    wanted = [risk] if isinstance(risk, str) or callable(risk) else list(risk)
    alphas = np.atleast_1d(np.asarray(alpha, float))
    if not wanted or len(alphas) not in (1, len(wanted)):
        raise InputError(f"{len(wanted)} risk(s) need one alpha, or one each, not {len(alphas)}")
    for name, value in [*(("alpha", value) for value in alphas), ("delta", delta)]:
        check_share(name, value)
    return list(map(make_risk, wanted, np.resize(alphas, len(wanted)).tolist()))


def _check_grid(grid: int | ArrayLike) -> Grid:
    points = int(grid) if isinstance(grid, int | np.integer) else np.unique(check_scores(grid))
    size = points if isinstance(points, int) else len(points)
    if not 2 <= size <= _LARGEST_GRID:
        raise InputError(f"the grid must have 2 to {_LARGEST_GRID} thresholds, not {size}")
    return points


def _check_classes(labels: ArrayLike | None, samples: int, risks: Sequence[Risk]) -> np.ndarray:
    anomalous = check_labels(np.zeros(samples) if labels is None else labels, samples)
    if anomalous.all():
        raise InputError("there is one class only: every sample is labelled 1 (anomalous)")
    if not anomalous.any() and any(risk.name != "fpr" for risk in risks):
        raise InputError("there is one class only: with no anomalies, only fpr can be calibrated")
    return anomalous


def _number_groups(groups: ArrayLike, samples: int) -> np.ndarray:
    import pandas as pd

    names = np.asarray(groups)
    if names.shape != (samples,):
        raise InputError(f"there are {samples} scores, but the groups have shape {names.shape}")
    numbers, _ = pd.factorize(names)
    if numbers.min() < 0:
        raise InputError(f"the sample at position {numbers.argmin()} has no group")
    return numbers
