"""JSON messages in an envelope: Telegraf's metrics, and those of `mosquitto_sub -F %j` or `%J`."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxad.data.formats.tables.nested import flatten
from jaxad.data.formats.tables.table import IN_THE_ENVELOPE, NAMES_THE_SENDER

# Numbers stay text, so that they are read exactly as a CSV's are.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
PAYLOAD = "payload"
"""The key of a payload that is one bare value."""
ARRIVED = "tst"
"""The key of the time at which Mosquitto's client received a message."""
MEASURED = "timestamp"
"""The key of a Telegraf metric's time."""
_ONLY_MOSQUITTO_HAS = {ARRIVED, "payloadlen"}
_Z_BEFORE_AN_OFFSET = re.compile(r"Z(?=[+-]\d{4}$)")  # Mosquitto 2.0 writes it after local time
_BATCH_START = b'{"metrics":['
_BATCH_END = b"}]}"


class Message(NamedTuple):
    """One row's cells, and for the keys that come from an envelope, what they are."""

    cells: dict[str, Any]
    envelope: dict[str, str]


def unwrap(value: Any) -> Iterator[Message]:
    """Gives the messages in a JSON object. One that has no envelope is a message by itself.

    >>> sent = {"tst": "9", "topic": "pump/a", "qos": "0", "payload": '{"flow": 1.5, "qos": 7}'}
    >>> next(unwrap(sent)).cells
    {'tst': '9', 'topic': 'pump/a', 'qos': '0', 'flow': '1.5', 'payload.qos': '7'}

    Raises:
        ValueError: if it is no object.
    """
    if not isinstance(value, dict):
        raise ValueError("it has no keys")
    if _is_batch(value):
        yield from map(_unwrap_metric, value["metrics"])
    elif _is_metric(value):
        yield _unwrap_metric(value)
    elif "topic" in value and PAYLOAD in value and not _ONLY_MOSQUITTO_HAS.isdisjoint(value):
        yield from _unwrap_publication(value)
    else:
        yield Message(flatten(value), {})


def find_end_of_batches(data: bytes) -> int:
    """Counts the bytes of whole batches, which an older Telegraf writes with no line break."""
    if not data.startswith(_BATCH_START):
        return 0
    if data.endswith(_BATCH_END):
        return len(data)
    return data.rfind(_BATCH_START)


def _is_metric(value: Any) -> bool:
    is_object = isinstance(value, dict) and isinstance(value.get("fields"), dict)
    return is_object and "name" in value and MEASURED in value


def _is_batch(value: dict[str, Any]) -> bool:
    metrics = value.get("metrics")
    return len(value) == 1 and isinstance(metrics, list) and all(map(_is_metric, metrics))


def _unwrap_metric(metric: dict[str, Any]) -> Message:
    outer = flatten({key: cell for key, cell in metric.items() if key != "fields"})
    senders = [key for key in outer if key == "name" or key.startswith("tags.")]
    return _enclose(Message(flatten(metric["fields"]), {}), outer, senders, "fields")


def _unwrap_publication(publication: dict[str, Any]) -> Iterator[Message]:
    outer = flatten({key: cell for key, cell in publication.items() if key != PAYLOAD})
    if isinstance(outer.get(ARRIVED), str):
        outer[ARRIVED] = _Z_BEFORE_AN_OFFSET.sub("", outer[ARRIVED])
    payload = publication[PAYLOAD]
    if isinstance(payload, str):  # `%j` quotes it, whether it is JSON or not
        with contextlib.suppress(ValueError):
            payload = DECODER.decode(payload)

    is_list = isinstance(payload, list) and all(isinstance(item, dict) for item in payload)
    for item in payload if is_list else [payload]:
        inner = unwrap(item) if isinstance(item, dict) else [Message(flatten(item, PAYLOAD), {})]
        for message in inner:
            yield _enclose(message, outer, ["topic"], PAYLOAD)


def _enclose(inner: Message, outer: dict[str, Any], senders: list[str], prefix: str) -> Message:
    """An inner key keeps its `prefix` only where the envelope has the same key."""
    cells = {f"{prefix}.{key}" if key in outer else key: cell for key, cell in inner.cells.items()}
    envelope = dict.fromkeys(outer, IN_THE_ENVELOPE) | dict.fromkeys(senders, NAMES_THE_SENDER)
    return Message(outer | cells, envelope | inner.envelope)
