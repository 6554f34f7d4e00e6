"""InfluxDB's exports, MATLAB's files, and loggers that were down at first."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from fbc_envs import InputError
from fbc_logs.reading import LogOptions, read_log

TIME = 10.0 * np.arange(40)
HEATER, OVEN = np.where(TIME < 50, 0.0, 1.0), 20.25 + np.arange(40)
STAMPS = [f"{pd.Timestamp('2025-03-04 09:00') + pd.Timedelta(seconds=t):%Y-%m-%dT%H:%M:%SZ}" for t in TIME]
EPOCHS = [(1_741_078_800 + int(t)) * 10**9 for t in TIME]
SIGNALS = {"Heater": HEATER, "Temperature": OVEN}


@pytest.fixture
def read(tmp_path):
    def call(content, input="Heater", output="Temperature", saving=None, **options):
        path = tmp_path / "log.mat"
        if isinstance(content, dict):
            savemat(path, content, **saving or {})
        else:
            path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return read_log(path, LogOptions(**options), input=input, output=output)

    return call


def assert_right(log):
    np.testing.assert_allclose(log.time, TIME, atol=2e-3)
    np.testing.assert_array_equal([each.values for each in log.signals.values()], [HEATER, OVEN])


def flux(columns, key, values):
    """One table of annotated CSV."""
    head = ["#group,false,false,true,true,false,false,true,true", "#datatype,string,long", "#default,_result,,,"]
    rows = [f",,0,{STAMPS[0]},{STAMPS[-1]},{stamp},{value},{key}" for stamp, value in zip(STAMPS, values, strict=True)]
    return [*head, f",result,table,_start,_stop,_time,{columns}", *rows, ""]


def long(header, row):
    pairs = ((name, each) for name, values in SIGNALS.items() for each in zip(EPOCHS, values, strict=True))
    return [header, *(row.format(name=name, time=time, value=value) for name, (time, value) in pairs)]


BY_FIELD, BY_TAG = "_value,_field,_measurement", "_value,_field,_measurement,signal"
INFLUX = {
    "by field": flux(BY_FIELD, "Heater,oven", HEATER) + flux(BY_FIELD, "Temperature,oven", OVEN)[4:],
    "by tag": flux(BY_TAG, "value,oven,Heater", HEATER) + flux(BY_TAG, "value,oven,Temperature", OVEN)[4:],
    "by measurement": flux(BY_FIELD, "value,Heater", HEATER)[3:] + flux(BY_FIELD, "value,Temperature", OVEN)[3:],
    "tables with their own columns": flux(BY_FIELD, "Heater,relay", HEATER > 0)
    + flux(BY_FIELD, "mode,oven", ["auto"] * 40)
    + flux("_value,_field,host,_measurement,signal", "value,pi,oven,Temperature", OVEN),
    "pivoted": flux("Heater,Temperature,host", "pi", [f"{u},{y}" for u, y in zip(HEATER, OVEN, strict=True)]),
    "influxql": long("name,time,room,value", "oven,{time},{name},{value}"),
    "influxql, grouped": long("name,tags,time,value", 'oven,"host=pi,signal={name}",{time},{value}'),
    "line protocol": long("# DML", "big\\ oven,signal={name} value={value} {time}"),
    "line protocol, fields": [
        f'oven Heater={u:.0f}i,note="a, b=c",Temperature={y} {t}' for t, u, y in zip(EPOCHS, HEATER, OVEN, strict=True)
    ],
}


@pytest.mark.parametrize("form", INFLUX)
def test_an_influx_export_is_read_wherever_it_names_its_signals(read, form):
    assert_right(log := read(INFLUX[form]))
    assert not log.warnings


def test_two_series_of_one_field_are_never_mixed(read):
    tables = (("Heater,oven,a", HEATER), ("Temperature,oven,a", OVEN), ("Temperature,oven,b", OVEN + 1))
    lines = [line for key, values in tables for line in flux(BY_TAG, key, values)]
    with pytest.raises(InputError, match="2 'Temperature a', 3 'Temperature b'"):
        read(lines)
    assert_right(read(lines, output="Temperature a"))


def test_an_influx_clients_data_frame_is_read():
    rows = [line.split(",")[1:] for line in INFLUX["by tag"][3:] if line]
    assert_right(read_log(pd.DataFrame(rows[1:], columns=rows[0]), input=None, output=None))


VECTORS = {"t": TIME, **SIGNALS}
SIMULINK = np.array([(values, name) for name, values in SIGNALS.items()], dtype=[("values", "O"), ("label", "O")])
MATLAB = {
    "rows": (VECTORS, {}),
    "columns, compressed": (VECTORS, {"saving": {"oned_as": "column", "do_compression": True}}),
    "version 4": (VECTORS, {"saving": {"format": "4"}}),
    "other types": ({"t": TIME.astype("u2"), "Heater": HEATER > 0, "Temperature": OVEN.astype("f4")}, {}),
    "a whole workspace": ({**VECTORS, "Ts": 10, "who": "me", "w": np.ones(99), "mag": np.ones(99), "A": np.eye(3)}, {}),
    "a struct": ({"log": VECTORS}, {}),
    "one of two structs": ({"first": {**VECTORS, "t": 2 * TIME}, "second": VECTORS}, {"sheet": "second"}),
    "a struct for each sample": ({"log": pd.DataFrame(VECTORS).to_records(index=False)}, {}),
    "simulink": ({"out": {"time": TIME, "signals": SIMULINK}}, {}),
    "a matrix": ({"data": np.c_[TIME, HEATER, OVEN]}, {"time": "1", "input": 2, "output": "data 3"}),
    "a wide matrix": ({"data": np.array([TIME, HEATER, OVEN])}, {"time": "1", "input": 2, "output": 3}),
    "text stamps": ({"time": np.array(STAMPS, dtype=object), **SIGNALS}, {}),
    "datenum": ({"t": 739_680.375 + TIME / 86_400, **SIGNALS}, {"time_unit": "d"}),
}


@pytest.mark.parametrize("form", MATLAB)
def test_a_mat_file_is_read_however_its_vectors_are_kept(read, form):
    content, options = MATLAB[form]
    assert_right(read(content, **options))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({**VECTORS, "Heater": HEATER[1:]}, r"differ in length: t, Temperature \(40 values\); Heater \(39"),
        ({"gain": 2.0}, "no two vectors"),
        (MATLAB["datenum"][0], "may be MATLAB dates"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(500), "version 7.3"),
        (b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM\x0e\0\0\0\xff\0\0\0", "damaged or cut short"),
        (b"# Created by Octave 9.2.0\n# name: t\n# type: matrix\n", "Octave's own format"),
    ],
)
def test_a_mat_file_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def idle_at_first(count, idle, separator=","):
    rows = ["Time,Heater,Temperature", *(idle.format(10 * row) for row in range(count))]
    rows += [f"{10 * count + t:.0f},{u},{y}" for t, u, y in zip(TIME, HEATER, OVEN, strict=True)]
    return [row.replace(",", separator).replace(".", "," if separator == ";" else ".") for row in rows]


@pytest.mark.parametrize(
    ("count", "idle", "separator"),
    [
        (390, "{},,", ";"),
        (900, "{},,", ","),
        (3000, "{},,", ";"),
        (1300, "{},I/O Timeout,I/O Timeout", "\t"),
        (1300, "{},NaN,NaN", " "),
        (900, "{}", ","),
        (900, "{},0.0,", ","),
    ],
)
def test_a_logger_that_was_down_at_first_loses_only_those_rows(read, count, idle, separator):
    assert_right(log := read(idle_at_first(count, idle, separator), input=None, output=None))
    assert f"{count:,} " in " ".join((*log.notes, *log.warnings))


def test_a_workbook_and_a_frame_may_begin_idle_too(tmp_path):
    frame = pd.DataFrame(VECTORS, index=range(500, 540)).reindex(range(540)).assign(t=10.0 * np.arange(540))
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    for source in (frame, tmp_path / "log.xlsx"):
        assert_right(read_log(source, input=None, output=None))
