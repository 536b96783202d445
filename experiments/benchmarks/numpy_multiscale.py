"""`multiscale` as a user would write it for whole, evenly spaced rows, in NumPy and SciPy.

It fits the detector and its four forward folds. jaxad also learns how each sensor reports, and
looks for a daily rhythm; neither is done here.
"""

from collections.abc import Callable

import numpy as np
import scipy.signal
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

_CUTS, _WARM_UP, _LAGS = (0.5, 0.625, 0.75, 0.875), 256, 2
_MARGINS = np.array([0.25, 0.0, 3.0])


def limits(rows: np.ndarray) -> np.ndarray:
    """Those of one unit's three signals, for 1% false alarms."""
    cuts = [int(share * len(rows)) for share in (*_CUTS, 1)]
    scorers = [_fit(rows[:cut]) for cut in cuts]
    folds = zip(scorers, cuts, cuts[1:], strict=False)
    signals = np.vstack([score(rows[a - _WARM_UP : b])[_WARM_UP:] for score, a, b in folds])
    median, high = np.quantile(signals, [0.5, 0.995], axis=0, method="higher")
    return np.asarray(high + _MARGINS * (high - median))


def _fit(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    scaler = StandardScaler().fit(rows)
    problems, plain = _regressions(scaler.transform(rows))
    ridges = [Ridge(0.01 * len(rows)).fit(x[_LAGS:], y[_LAGS:]) for x, y in problems]

    def errors_of(problems: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        errors = np.stack([y - r.predict(x) for r, (x, y) in zip(ridges, problems, strict=True)])
        errors[:, :_LAGS] = 0
        return errors

    errors = errors_of(problems)
    variances = (errors[:, _LAGS:] ** 2).mean(1, keepdims=True) + 1e-4
    views = _views(errors, variances, plain)[:, _LAGS:]
    means = views.mean(1, keepdims=True)
    whitening = np.stack([_whitening(view) for view in views - means])
    white = ((views - means) @ whitening) ** 2
    tails = np.maximum((white**2).mean(1, keepdims=True) / white.mean(1, keepdims=True), 3)

    def signals(new: np.ndarray) -> np.ndarray:
        problems, plain = _regressions(scaler.transform(new))
        white = ((_views(errors_of(problems), variances, plain) - means) @ whitening) ** 2
        lasting = np.exp(np.log((white / tails)[:5].mean(-1) + 0.03).mean(0))
        sudden = np.sqrt(white[5] + 0.03).mean(-1) ** 2
        return np.column_stack([lasting, sudden, white[6].mean(-1) + 0.03])

    return signals


def _regressions(z: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[np.ndarray]]:
    """The inputs and targets of both forecasts, and the two views that need neither."""
    newest, recent = (np.vstack([z[:1], x[:-1]]) for x in (z, _level(z, 16)))
    older = np.vstack([z[:1], newest[:-1]])
    absolute = np.hstack([newest, older, recent]), z
    relative = np.hstack([newest - recent, older - recent]), z - recent
    return [absolute, relative], [_level(z, 32) - _level(z, 256), z]


def _views(errors: np.ndarray, variances: np.ndarray, plain: list[np.ndarray]) -> np.ndarray:
    excess = errors**2 / variances - 1
    excess[:, :_LAGS] = 0
    sizes = np.log(2 + _smoothed(excess[0], 16)), np.log(2 + _smoothed(excess[1], 4))
    drifts = _smoothed(errors[0], 4), _smoothed(errors[0], 16)
    return np.stack([*drifts, *sizes, plain[0], errors[1], plain[1]])


def _whitening(centred: np.ndarray) -> np.ndarray:
    covariance = centred.T @ centred / len(centred)
    spreads = np.sqrt(np.diag(covariance) + 1e-3 * np.diag(covariance).mean())
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    shrunk = 0.8 * variances + 0.2
    matrix = (axes / np.sqrt(shrunk * (variances / shrunk).mean())) @ axes.T
    return np.asarray(matrix / spreads[:, None])


def _level(z: np.ndarray, span: int) -> np.ndarray:
    """A plain mean until the span is full, and an exponential one from then on."""
    early = np.cumsum(z[:span], 0) / np.arange(1, span + 1, dtype=z.dtype)[:, None]
    return np.vstack([early, early[-1] + _smoothed(z[span:] - early[-1], span)])


def _smoothed(values: np.ndarray, span: int) -> np.ndarray:
    gain, feedback = (np.array(x, values.dtype) for x in ([1 / span], [1, 1 / span - 1]))
    return np.asarray(scipy.signal.lfilter(gain, feedback, values, axis=0))
