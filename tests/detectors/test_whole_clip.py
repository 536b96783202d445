import jax
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import jaxad
from jaxad import detectors
from jaxad.features import summarize_clips
from jaxad.features.clip_summary import Layout

pytestmark = pytest.mark.slow


def hum(rng, count, frames=120, bands=24):
    """Each clip at a gain of its own."""
    level = -40 - np.arange(bands) + rng.normal(0, 2, (count, 1, 1))
    return (level + rng.normal(0, 2, (count, frames, bands))).astype("f4")


def with_passing_noises(rng, clips):
    noisy = clips.copy()
    for clip in noisy:
        start = rng.integers(len(clip) - 20)
        clip[start : start + 20] += rng.gamma(1, 5, clip.shape[1])
    return noisy


def with_clicks(clips, decibels):
    clicking = clips.copy()
    clicking[:, 5::40, 12:] += decibels
    return clicking


def auroc(detector, key, train, normal, faulty):
    state = detector.fit(key, summarize_clips(train))
    scores = jax.jit(detector.score)(state, summarize_clips(np.vstack([normal, faulty])))
    return roc_auc_score([0] * len(normal) + [1] * len(faulty), scores)


def test_the_spectrums_distance_follows_its_formula(rng, key):
    rows = summarize_clips(with_passing_noises(rng, hum(rng, 51, bands=8)))
    detector = detectors.whole_clip(neighbours=3, noise_discount=7, few_clips=0)
    state, summary = detector.fit(key, rows[:50]), Layout(8).parts_of(rows.astype(float))
    known, new, wander = summary.spectrum[:50], summary.spectrum[50], summary.wander[50]
    covariance = np.cov(known.T, bias=True)
    covariance += np.diag(2 / 50 * covariance.diagonal() + 0.01**2)
    apart = [(new - one) @ np.linalg.solve(covariance, new - one) for one in known]
    residual = new - known[np.argsort(apart)[:3]].mean(0)
    solved = np.linalg.solve(covariance + 7 * wander.T @ wander, residual)
    expected = solved @ covariance @ solved / len(new)
    alone = state._replace(weights=np.array([1, 0, 0], "f4"))
    assert detector.score(alone, rows[50]) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("shape", [(3, 1), (40, 5), (313, 64), (20, 257)])
def test_numpy_and_jax_summarize_any_size_alike(rng, shape):
    clips = hum(rng, 2, *shape)
    rows = summarize_clips(clips)
    np.testing.assert_allclose(jax.jit(summarize_clips)(clips), rows, rtol=1e-3, atol=2e-3)
    layout = Layout.of_width(rows.shape[1])
    assert layout.bands == shape[1]
    is_a_level = np.argsort(layout.orders[0])[: shape[1]]
    np.testing.assert_allclose(layout.parts_of(rows).spectrum[:, is_a_level], clips.mean(1), 1e-5)


@pytest.mark.parametrize(("period", "octave"), [(2, 0), (6, 1), (12, 2), (24, 3)])
def test_a_rhythm_shows_in_its_octave(period, octave):
    clip = np.cos(2 * np.pi * np.arange(96) / period, dtype="f4")[:, None]
    assert Layout(1).parts_of(summarize_clips(clip)).rhythm.argmax() == octave


def test_a_lasting_tone_outscores_louder_passing_noises_and_is_blamed(rng, key):
    train, normal, faulty = hum(rng, 150), with_passing_noises(rng, hum(rng, 40)), hum(rng, 40)
    faulty[..., 7] += 3
    detector = detectors.whole_clip(few_clips=0)
    assert auroc(detector, key, train, normal, faulty) > 0.95
    plain = detectors.whole_clip(noise_discount=0, few_clips=0)
    assert auroc(plain, key, train, normal, faulty) < 0.5
    state, rows = detector.fit(key, summarize_clips(train)), summarize_clips(faulty)
    parts = Layout(24).per_band(detector.explain(state, rows))
    assert (parts.argmax(1) == 7).all() and parts.min() >= 0
    np.testing.assert_allclose(parts.sum(1), detector.score(state, rows), rtol=1e-3)


@pytest.mark.parametrize(("usual", "faulty"), [(25, 19), (0, 15)], ids=["weaker", "new"])
def test_clicks_that_change_are_found_in_a_long_history(rng, key, usual, faulty):
    train, normal = (with_clicks(hum(rng, count), usual) for count in (300, 40))
    assert (
        auroc(detectors.whole_clip(), key, train, normal, with_clicks(hum(rng, 40), faulty)) > 0.97
    )


def test_the_first_threshold_keeps_to_the_rate_that_it_states(rng):
    train, later = hum(rng, 400, 40, 8), hum(rng, 2000, 40, 8)
    for target, rate in [({}, 0.025), ({"threshold": jaxad.FirstThreshold(0.2)}, 0.2)]:
        model = jaxad.fit(train, kind="sound", **target)
        assert f"aims at {100 * rate:g}%" in model.thresholds.promise
        assert not model.thresholds.guaranteed
        assert 0.5 * rate < np.mean(model.decide(later)) < 1.6 * rate
    promised = jaxad.fit(train, kind="sound", threshold=jaxad.FirstThreshold(0.1, delta=0.05))
    assert promised.thresholds.guaranteed


def test_an_update_equals_a_fit_on_all_the_clips(rng, key):
    rows, detector = summarize_clips(hum(rng, 60, bands=6)), detectors.whole_clip()
    updated = detector.update(key, detector.fit(key, rows[:40]), rows[40:], 1 / 3)
    for ours, theirs in zip(updated.spectrum, detector.fit(key, rows).spectrum, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_few_or_identical_clips_fit(rng, count):
    for train in (hum(rng, count, 9, 4), np.full((count, 9, 4), -90.0)):
        model = jaxad.fit(train, kind="sound")
        scores = model.score(np.vstack([train[:1], hum(rng, 1, 9, 4) + 50]))
        assert np.isfinite(scores).all() and scores[0] <= model.thresholds.upper < scores[1]
