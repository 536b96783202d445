import pytest

import jaxad
from jaxad.live.silence import Silence


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_a_stop_is_told_once_and_again_after_the_data_is_back(pumps):
    silence = Silence(pumps.model.preprocessing, 30, clock := Clock())
    for start in (0, 100):
        clock.now = start
        silence.heard(["pump-1", "pump-2"])
        clock.now = start + 29
        silence.check()
        clock.now = start + 31
        with pytest.warns(jaxad.DataWarning, match="the data has stopped: nothing for 31 s"):
            silence.check()
        clock.now = start + 99
        silence.check()


def test_by_default_it_follows_the_pace_of_the_history(pumps):
    kind = pumps.model.preprocessing
    silence = Silence(kind, None, clock := Clock())
    clock.now = kind.longest_gaps["pump-1"] - 1
    assert clock.now > 300
    silence.check()
    clock.now += 2
    with pytest.warns(jaxad.DataWarning, match="the data has stopped"):
        silence.check()


def test_one_unit_may_stop_while_the_other_goes_on(pumps):
    silence = Silence(pumps.model.preprocessing, 30, clock := Clock())
    silence.heard(["pump-1", "pump-2"])
    with pytest.warns(jaxad.DataWarning, match="unit pump-2 has stopped") as caught:
        for clock.now in range(10, 100, 10):
            silence.heard(["pump-1"])
            silence.check()
    assert len(caught) == 1


def test_each_silence_and_its_end_is_a_line_that_names_the_unit(pumps):
    """Also if that unit has never sent a row."""
    silence = Silence(pumps.model.preprocessing, 30, clock := Clock())
    lines = []
    with pytest.warns(jaxad.DataWarning):
        for clock.now in range(10, 60, 10):
            lines += silence.heard(["pump-1"]) + silence.check()
    assert silence.is_silent("pump-2") and not silence.is_silent("pump-1")
    lines += silence.heard(["pump-2"])
    told = [(line["notice"], line["unit"]) for line in lines]
    assert told == [("silent", "pump-2"), ("resumed", "pump-2")]
