"""The ledger against a dictionary, which forgets nothing."""

import numpy as np
import pytest

from jaxad.model import ledger as module
from jaxad.model.ledger import FAULT, LEARNT, NEW, Ledger


@pytest.fixture(autouse=True)
def _small(monkeypatch):
    monkeypatch.setattr(module, "MOST_ENTRIES", 256)


def hashes_of(rng, count):
    return rng.integers(0, 2**64, count, np.uint64)


@pytest.mark.parametrize("seed", range(5))
def test_it_knows_a_hundred_times_as_many_samples_as_it_has_entries(seed):
    rng = np.random.default_rng(seed)
    batches = [hashes_of(rng, count) for count in rng.integers(2000, 8000, 5)]
    ledger, truth = Ledger.empty(), {}
    for hashes in batches:
        fates = np.full(len(hashes), LEARNT)
        fates[rng.integers(1000) :][:200] = FAULT
        fates[-rng.integers(100, 500) :][:50] = NEW
        ledger = ledger.record(hashes, fates)
        truth |= dict(zip(hashes.tolist(), fates.tolist(), strict=True))
    assert len(ledger.sums) <= 256 and not ledger.has_forgotten
    grown = np.concatenate([*batches, hashes_of(rng, 5000)])
    for hashes in (*batches, grown):
        assert ledger.look_up(hashes).tolist() == [truth.get(each, NEW) for each in hashes.tolist()]


def test_the_later_of_two_fates_counts(rng):
    hashes = hashes_of(rng, 4000)
    ledger = Ledger.empty().record(hashes, np.full(4000, FAULT))
    is_corrected = (np.arange(4000) >= 1000) & (np.arange(4000) < 1777)
    ledger = ledger.record(hashes, np.where(is_corrected, LEARNT, NEW))
    np.testing.assert_array_equal(ledger.look_up(hashes), np.where(is_corrected, LEARNT, FAULT))


def test_what_cannot_be_joined_is_forgotten_oldest_first(rng):
    hashes, fates = hashes_of(rng, 300), np.tile([LEARNT, FAULT], 150)
    ledger = Ledger.empty().record(hashes, fates)
    assert ledger.has_forgotten
    assert ledger.look_up(hashes).tolist() == [NEW] * 44 + fates[44:].tolist()
