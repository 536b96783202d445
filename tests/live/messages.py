"""A simulated pump's log, written as MQTT clients, Telegraf and InfluxDB write it."""

import json

import numpy as np
import pandas as pd

SENSORS = ["flow", "pressure", "current"]


def as_lines(objects):
    return "".join(json.dumps(one, separators=(",", ":")) + "\n" for one in objects).encode()


def each_row(log):
    """Each row's time, its machine, and the readings that it has."""
    for row in log.to_dict("records"):
        readings = {name: row[name] for name in SENSORS if not pd.isna(row[name])}
        yield row["time"], row.get("unit", "pump"), readings


def each_reading(log):
    for time, unit, readings in each_row(log):
        for name, value in readings.items():
            yield time, unit, name, value


def publish(messages, is_quoted=False):
    """What `mosquitto_sub -F %J` writes of (arrival, topic, payload); quoted, what `%j` does."""
    rng = np.random.default_rng(0)
    envelopes = []
    for number, (time, topic, payload) in enumerate(messages):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        envelopes.append(
            {
                "tst": f"{time:%Y-%m-%dT%H:%M:%S.%f}Z+0000",
                "topic": topic,
                "qos": 1,
                "retain": int(rng.uniform() < 0.1),
                "payloadlen": len(text),
                "mid": 1 + number % 50,
                "payload": text if is_quoted else payload,
            }
        )
    return as_lines(envelopes)


def measure(time, name, fields, **tags):
    return {"fields": fields, "name": name, "tags": tags, "timestamp": int(time.timestamp())}


def long_json(log):
    return as_lines(
        {"time": time.isoformat(), "sensor": name, "value": value}
        for time, _, name, value in each_reading(log)
    )


def long_csv(log):
    rows = [f"{time};{name};{value};Good\n" for time, _, name, value in each_reading(log)]
    return ("Export\nDateTime;TagName;Value;Quality\n" + "".join(rows)).encode()


def key_per_message(log):
    return as_lines({"ts": t.isoformat(), name: value} for t, _, name, value in each_reading(log))


def influx_by_field(log):
    """As a query gives it: all of one field, and then all of the next."""
    text = ""
    for number, name in enumerate(SENSORS):
        text += "#group,false,false,false,false,true,true\r\n"
        text += "#datatype,string,long,dateTime:RFC3339,double,string,string\r\n"
        text += "#default,_result,,,,,\r\n,result,table,_time,_value,_field,_measurement\r\n"
        rows = log[["time", name]].dropna().to_numpy()
        text += "".join(f",,{number},{t:%Y-%m-%dT%H:%M:%SZ},{x},{name},pump\r\n" for t, x in rows)
        text += "\r\n"
    return text.encode()


def list_metrics(log):
    """Two measurements at each time, as from two inputs."""
    for time, unit, readings in each_row(log):
        motor = {"current": readings.pop("current")} if "current" in readings else {}
        yield measure(time, "hydraulics", readings, host=unit, site="north")
        yield measure(time, "motor", motor, host=unit, site="north")


def telegraf(log):
    return as_lines(list_metrics(log))


def telegraf_batches(log):
    """A batch may end between two metrics of one time."""
    metrics = list(list_metrics(log))
    return as_lines({"metrics": metrics[at : at + 7]} for at in range(0, len(metrics), 7))


def old_telegraf_batches(log):
    return telegraf_batches(log).replace(b"\n", b"")


def telegraf_of_topics(log):
    return as_lines(
        measure(time, "mqtt_consumer", {"value": value}, host="gate", topic=f"plant/{unit}/{name}")
        for time, unit, name, value in each_reading(log)
    )


def mqtt_values(log):
    """Bare numbers, which arrive some milliseconds apart, and a status now and then."""
    messages = []
    for number, (time, unit, name, value) in enumerate(each_reading(log)):
        if number % 500 == 0:
            messages.append((time - pd.Timedelta("1s"), f"plant/{unit}/status", "online"))
        arrival = time + pd.Timedelta(milliseconds=SENSORS.index(name) + 4 * unit.endswith("2"))
        messages.append((arrival, f"plant/{unit}/{name}", value))
    return publish(messages, is_quoted=True)


def mqtt_timed_values(log):
    return publish(
        (time + pd.Timedelta("7s"), f"plant/{unit}/{name}", {"ts": time.isoformat(), "value": x})
        for time, unit, name, x in each_reading(log)
    )


def mqtt_objects(log, is_quoted=False):
    messages = ((time, f"plant/{unit}", readings) for time, unit, readings in each_row(log))
    return publish(messages, is_quoted)


def mqtt_quoted_objects(log):
    return mqtt_objects(log, is_quoted=True)


def telegraf_over_mqtt(log):
    arrival = pd.Timestamp("2030-01-01")
    return publish((arrival, "telegraf", metric) for metric in list_metrics(log))


OF_ONE_MACHINE = [long_json, long_csv, key_per_message, influx_by_field]
OF_A_FLEET = [
    telegraf,
    telegraf_batches,
    old_telegraf_batches,
    telegraf_of_topics,
    mqtt_values,
    mqtt_timed_values,
    mqtt_objects,
    mqtt_quoted_objects,
    telegraf_over_mqtt,
]
