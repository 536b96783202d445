"""What blamed sensors should have read. A forecast will not do: it follows a lasting fault."""

from collections.abc import Sequence

import numpy as np

from jaxad.core.series import Series
from jaxad.detectors.logs.baseline import hours_of_the_week
from jaxad.detectors.logs.layout import Layout
from jaxad.detectors.logs.normal import Normal, complete_rows

_DOUBT = 0.1  # added to each witness's variance, since a fault seldom spares all the others
_MOST_DEVIATIONS = 4  # a witness further off is itself at fault, and must not carry the rest along


def expected_readings(
    normal: Normal, layout: Layout, series: Series, blamed: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Predicts the readings from the context, the time and the sensors that are not `blamed`.

    Returns:
        `[rows, features]` in the series' order, and `[features]`: how far a normal reading
            usually is from that.
    """
    sensors = normal.sensors
    columns = layout.sensors
    values = np.where(np.isnan(series.values).all(0), sensors.mean, series.means())
    values, _, terms = complete_rows(layout, sensors, values, np.arange(len(values)) == 0)

    scale = sensors.scale[columns]
    baseline = normal.baseline if series.is_timed else normal.baseline.without_rhythm()
    usual = sensors.mean[columns] + scale * normal.residual.mean
    usual = usual + baseline.at(terms, hours_of_the_week(series.clock()))

    # The residuals' Gaussian, conditioned on the witnesses.
    witnesses = np.flatnonzero(~np.isin(columns, blamed))
    covariance = np.asarray(normal.residual.covariance, float)
    among_witnesses = covariance[np.ix_(witnesses, witnesses)] + _DOUBT * np.eye(len(witnesses))
    weights = np.linalg.solve(among_witnesses, covariance[witnesses])
    deviations = ((values[:, columns] - usual) / scale).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    unexplained = np.diag(covariance) - (weights * covariance[witnesses]).sum(0)

    expected = values.astype(float)
    expected[:, columns] = usual + scale * (deviations[:, witnesses] @ weights)
    spreads = np.zeros(values.shape[1])
    spreads[columns] = scale * np.sqrt(unexplained.clip(0))
    return expected, spreads
