import jax
import numpy as np
import pytest
import scipy.signal
import scipy.stats

from jaxad import InputError, detectors
from jaxad.features import defect_frequencies
from jaxad.features.condition import condition_of, envelope_hz, prominence

BAND, RMS, KURTOSIS = 2, 8, 9


@pytest.fixture
def alarms_after(rng, key):
    """Which of 200 samples alarm, with a change in one level."""
    detector, noise = detectors.condition(), rng.normal(0, 0.5, (300, 12))
    state = detector.fit(key, noise[:100])

    def alarms(column, change):
        levels = noise[100:].copy()
        levels[:, column] += change
        return np.asarray(jax.jit(detector.score)(state, levels) > 1)

    return alarms


def test_a_step_alarms_at_once_and_for_good(alarms_after):
    is_faulty = np.arange(200) >= 50
    np.testing.assert_array_equal(alarms_after(BAND, 15 * is_faulty), is_faulty)
    assert not alarms_after(BAND, -15 * is_faulty).any()


def test_a_band_may_drift_but_the_whole_may_not(alarms_after):
    drift = np.linspace(0, 20, 200)
    assert not alarms_after(BAND, drift).any()
    alarms = alarms_after(RMS, drift)
    assert not alarms[drift < 5].any() and alarms[drift > 10].all()


def test_impacts_must_last(alarms_after):
    assert not alarms_after(KURTOSIS, 12 * (np.arange(200) % 7 < 3)).any()
    assert alarms_after(KURTOSIS, 12 * (np.arange(200) >= 50))[54:].all()


def test_a_return_to_a_load_in_the_history_is_no_alarm(rng, key):
    levels = rng.normal(0, 0.5, (600, 12)) + 20 * (np.arange(600) // 50 % 2)[:, None]
    detector = detectors.condition()
    assert detector.score(detector.fit(key, levels[:200]), levels[200:]).max() < 1


def test_a_sample_with_nan_stays_out_of_the_memory(rng, key):
    levels, detector = rng.normal(size=(60, 12)), detectors.condition()
    state = detector.fit(key, levels[:40])
    scores = np.asarray(detector.score(state, np.insert(levels[40:], 5, np.nan, 0)))
    assert np.isnan(scores[5])
    np.testing.assert_allclose(np.delete(scores, 5), detector.score(state, levels[40:]), 1e-6)


def test_the_indicators_equal_scipys(rng):
    pieces = 3 + rng.standard_t(4, (5, 2000))
    rms, kurtosis, crest, _ = condition_of(pieces, 8000).indicators.T
    np.testing.assert_allclose(10 ** (rms / 20), pieces.std(1), 1e-5)
    np.testing.assert_allclose(10 ** (kurtosis / 10), scipy.stats.kurtosis(pieces, 1, False), 1e-5)
    np.testing.assert_allclose(10 ** (crest / 20), abs(scipy.stats.zscore(pieces, 1)).max(1), 1e-5)


def test_the_envelope_spectrum_shows_the_part_that_strikes(rng):
    rate, defects = 12000, defect_frequencies(1797, 9, 0.3126, 1.537)
    assert defects["inner race"] == pytest.approx(162.2, abs=0.1)  # CWRU's published figure
    strikes = np.diff(np.floor(defects["inner race"] * np.arange(rate + 1) / rate))
    ringing = scipy.signal.lfilter(*scipy.signal.iirpeak(3000, 10, fs=rate), 60 * strikes)
    noise = rng.normal(size=rate)
    found, hz = condition_of(np.stack([noise, noise + ringing]), rate), envelope_hz(rate, rate)
    assert hz[found.envelopes[1].argmax()] == 162
    assert found.indicators[1, 3] > found.indicators[0, 3] + 10
    heights = {part: prominence(hz, found.envelopes[1] ** 0.5, at) for part, at in defects.items()}
    assert heights.pop("inner race") > 20 > 12 > max(heights.values())


def test_impossible_geometry_is_refused():
    with pytest.raises(InputError, match="ball_diameter must be below"):
        defect_frequencies(1800, 9, 40, 8)
