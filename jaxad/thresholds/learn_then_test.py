"""xLTT (Estievenart et al., 2025): two thresholds, with a guarantee on a risk."""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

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
_DEFAULT_DELTA = 0.1  # a promise then holds with 90% confidence
_DEFAULT_GRID = 400  # thresholds; their 80,200 pairs are still quick to count
_LARGEST_GRID = 2000  # the pairs grow with its square, and this makes two million
_COST_TOLERANCE = 1e-12  # costs that differ by less are equal but for rounding
_MOST_UNITS = 2**40  # ends the search for how much data a promise takes, beyond any real data


def xltt(
    scores: ArrayLike,
    labels: ArrayLike | None = None,
    risk: str | Loss | Sequence[str | Loss] = "fpr",
    alpha: float | Sequence[float] = DEFAULT_ALPHA,
    delta: float = _DEFAULT_DELTA,
    groups: ArrayLike | None = None,
    *,
    procedure: str = "sequence",
    grid: int | ArrayLike = _DEFAULT_GRID,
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
        >>> thresholds = xltt(normal, risk="fpr", alpha=0.1, delta=0.1)
        >>> float((normal > thresholds.upper).mean())
        0.08
        >>> thresholds.promise
        'With 90% confidence, at most 10% of normal samples raise an alarm.'
    """
    problem = Problem.of(
        scores, labels, risk, alpha, delta, groups, procedure=procedure, grid=grid, seed=seed
    )
    thresholds = problem.solve()
    if thresholds.guaranteed:
        flaw = problem.timeline().flaw(problem.groups)
        if flaw is not None:
            thresholds = problem.without_guarantee(thresholds, flaw, problem.advice)
    return announced(thresholds)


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
        delta: float = _DEFAULT_DELTA,
        groups: ArrayLike | None = None,
        *,
        procedure: str = "sequence",
        grid: int | ArrayLike = _DEFAULT_GRID,
        seed: int = 0,
    ) -> "Problem":
        """Checks the arguments of `xltt`."""
        check_choice("procedure", procedure, ("sequence", "paper"))
        risks = _make_risks(risk, alpha, delta)
        points = _check_grid(grid)
        values = check_scores(scores)
        anomalous = _check_classes(labels, len(values), risks)
        numbers = None if groups is None else _number_groups(groups, len(values))
        return cls(values, anomalous, numbers, risks, delta, procedure, points, seed)

    def solve(self) -> Thresholds:
        """Finds the thresholds. The caller must check that the units are independent."""
        data = Calibration(self.scores, self.anomalous, self.groups)
        risks = self._tighten_risks()
        valid = self._find_valid_pairs(data, risks)
        rule = "xltt" if self.procedure == "sequence" else "xltt_paper"
        claims = " and ".join(risk.claim for risk in risks)
        confidence = f"{percent(1 - self.delta)} confidence"
        if not len(valid.lower):
            reason = _explain_shortfall(data, risks, self.delta, self.procedure, self.grid)
            promise = f"No thresholds can promise with {confidence} that {claims}: {reason}."
            return Thresholds(-math.inf, math.inf, rule, promise)

        scope = "" if self.groups is None else f", over new {self.units} that each count equally"
        promise = f"With {confidence}, {claims}{scope}."
        if self.horizon is not None:
            promise += (
                f" That is for the next {self.horizon:,} samples, and allows for any steady drift "
                "that this data cannot rule out."
            )
        lower, upper = _choose_pair(data, valid)
        names = tuple(risk.name for risk in risks)
        thresholds = Thresholds(
            lower, upper, rule, promise, guaranteed=True, risks=names, horizon=self.horizon
        )
        false_alarm_rates = [risk.level for risk in self.risks if risk.name == "fpr"]
        return thresholds.aimed_at(min(false_alarm_rates, default=None))

    def _tighten_risks(self) -> Sequence[Risk]:
        """Lowers each risk's level to leave room for its drift."""
        if not self.drifts:
            return self.risks
        return [
            risk._replace(level=rate_after(risk.level, -drift))
            for risk, drift in zip(self.risks, self.drifts, strict=True)
        ]

    def _find_valid_pairs(self, data: Calibration, risks: Sequence[Risk]) -> Pairs:
        if self.procedure == "paper":
            return procedures.bonferroni(data, risks, self.delta, self.grid)
        if procedures.is_monotone(risks):
            return procedures.monotone_sequence(data, risks, self.delta, self.grid)
        return procedures.learned_sequence(data, risks, self.delta, self.grid, self.seed)

    def timeline(
        self, features: np.ndarray | None = None, sequences: list[np.ndarray] | None = None
    ) -> Timeline:
        """Orders the samples that bear on the risks. Without `sequences` they are in order."""
        order = np.arange(len(self.scores)) if sequences is None else np.concatenate(sequences)
        return Timeline.of(self.scores, self.anomalous, self.risks, order, features)

    @property
    def advice(self) -> str:
        """What may give dependent data a guarantee."""
        if self.groups is None:
            return "Giving each sample's day, run or unit as groups= (--group) may give one."
        return "Longer groups, or a steadier period, may give one."

    def without_guarantee(self, thresholds: Thresholds, flaw: str, advice: str) -> Thresholds:
        """Replaces the promise by why there is none, and what the thresholds do on this data."""
        decisions = thresholds.decide(self.scores)
        false_alarm_rate = np.mean(decisions[~self.anomalous] == ANOMALY)
        rates = f"{false_alarm_rate:.1%} of normal samples alarm"
        if self.anomalous.any():
            miss_rate = np.mean(decisions[self.anomalous] == NORMAL)
            rates += f" and {miss_rate:.1%} of anomalies pass"
        promise = (
            f"No guarantee: {flaw}. On the data that set the thresholds {rates}; later data may "
            f"do much worse. {advice}"
        )
        return dataclasses.replace(thresholds, promise=promise, guaranteed=False, risks=())


def announced(thresholds: Thresholds) -> Thresholds:
    """Returns the thresholds, after a warning if they lack the guarantee that was asked for."""
    if not thresholds.guaranteed:
        outcome = " Everything abstains." if thresholds.abstains_on_everything else ""
        warn(thresholds.promise + outcome, NoPromiseWarning)
    return thresholds


def _choose_pair(data: Calibration, valid: Pairs) -> tuple[float, float]:
    """Chooses the cheapest pair; of tied ones the narrowest, and then the middle one."""
    if not data.anomalous.any():  # no miss can be seen, so the cost would favour never alarming
        return float(valid.upper.min()), float(valid.upper.min())
    cost = data.cost(*valid)
    cheapest = valid.select(cost <= cost.min() + _COST_TOLERANCE)
    width = cheapest.upper - cheapest.lower
    tied = cheapest.select(width == width.min())
    middle = np.argsort(tied.upper)[len(tied.upper) // 2]
    return float(tied.lower[middle]), float(tied.upper[middle])


class _Need(NamedTuple):
    """How many `units` without an error a risk takes, and how many the data has."""

    needed: int
    available: int
    units: str


def _explain_shortfall(
    data: Calibration, risks: Sequence[Risk], delta: float, procedure: str, grid: Grid
) -> str:
    """Says how many error-free samples or groups the promise takes, beside how many there are."""
    # The level of the procedure's first test, and the share of the data that it tests on.
    tested_share = 1.0
    if procedure == "paper":
        points = grid if isinstance(grid, int) else len(grid)
        level = delta / (points * (points + 1) / 2)
    elif procedures.is_monotone(risks):
        level = delta / len(risks)
    else:
        level = delta / 2
        tested_share = 1 - procedures.PILOT_SHARE
    needs = [_count_need(data, risk, procedure, level, tested_share) for risk in risks]
    needed, available, units = max(needs, key=lambda need: need.needed / max(need.available, 1))
    if needed > available:
        return f"that takes at least {needed} {units}, and this data has {available}"
    return (
        f"it takes at least {needed} {units} without an error, and these scores make too many; "
        "use more data, a larger alpha or a better detector"
    )


def _count_need(
    data: Calibration, risk: Risk, procedure: str, level: float, tested_share: float
) -> _Need:
    counts_alarms = risk.name in ("precision", "f1")
    by_betting = procedure != "paper" and (data.groups is not None or not risk.is_zero_one)
    available = data.count_units(risk)
    best_loss = 0.0
    if counts_alarms and data.groups is None:
        available = int(data.anomalous.sum())
    elif counts_alarms:  # a group's normal samples say nothing for or against
        best_loss = risk.level * (1 - data.anomalous.mean())

    def passes(count: int) -> bool:
        if by_betting:
            return bool(p_values.betting([best_loss], risk.level, [count]) <= level)
        return bool(p_values.hoeffding_bentkus(count * best_loss, count, risk.level) <= level)

    tested = bisect.bisect_left(range(_MOST_UNITS), True, key=passes)
    units = risk.unit if data.groups is None else "groups"
    return _Need(math.ceil(tested / tested_share), available, units)


def _make_risks(
    risk: str | Loss | Sequence[str | Loss], alpha: float | Sequence[float], delta: float
) -> list[Risk]:
    wanted = [risk] if isinstance(risk, str) or callable(risk) else list(risk)
    alphas = np.atleast_1d(np.asarray(alpha, float))
    if not wanted or len(alphas) not in (1, len(wanted)):
        raise InputError(f"{len(wanted)} risk(s) need one alpha, or one each, not {len(alphas)}")
    for value in alphas:
        check_share("alpha", value)
    check_share("delta", delta)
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
    import pandas as pd  # slow to import, and only groups need it

    names = np.asarray(groups)
    if names.shape != (samples,):
        raise InputError(f"there are {samples} scores, but the groups have shape {names.shape}")
    numbers, _ = pd.factorize(names)
    if numbers.min() < 0:
        raise InputError(f"the sample at position {numbers.argmin()} has no group")
    return numbers
