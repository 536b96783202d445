import pandas as pd
import pytest

from jaxad import InputError
from jaxad.data import Dialect
from jaxad.kinds import Request


def american(log, start):
    moved = log[:40].assign(time=log.time - log.time.iloc[0] + pd.Timestamp(start))
    return moved.time.tolist(), moved.to_csv(index=False, date_format="%m/%d/%Y %H:%M").encode()


def test_a_stream_whose_dates_could_be_read_two_ways_is_refused(pumps, watched):
    times, text = american(pumps.log, "2024-03-04 06:00")
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        watched(pumps.model, text)
    lines = watched(pumps.model, text, request=Request(dialect=Dialect(date_order="mdy")))
    assert pd.to_datetime(lines.samples.time).tolist() == times


def test_an_earlier_row_settles_the_order(pumps, watched):
    times, text = american(pumps.log, "2024-03-31 23:55")
    assert b"04/01/2024" in text
    assert pd.to_datetime(watched(pumps.model, text).samples.time).tolist() == times
