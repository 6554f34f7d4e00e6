import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fbc_envs import InputError
from fbc_logs.reading import LogOptions, limits, read_log, sheets

COUNT = 40
TIME = 5.0 * np.arange(COUNT)
FUEL = np.where(TIME < 20, 15.0, 15.5)
BED = 1870.25 + np.arange(COUNT)
HEADER = "Time (s),Fuel (%),Bed temperature (°C)"
BODY = [f"{t:g},{u},{y}" for t, u, y in zip(TIME, FUEL, BED, strict=True)]
CLEAN = "\n".join([HEADER, *BODY]) + "\n"
START = datetime.datetime(2024, 3, 31, 23, 58, 30)
MOMENTS = [START + datetime.timedelta(seconds=t) for t in TIME]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(content, input="fuel", output="bed temperature", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, LogOptions(**options), input=input, output=output)

    return call


def assert_clean(log, without=()):
    np.testing.assert_allclose(log.time, np.delete(TIME, without), atol=1e-6)
    np.testing.assert_array_equal(log.signals["input"].values, np.delete(FUEL, without))
    np.testing.assert_array_equal(log.signals["output"].values, np.delete(BED, without))
    assert log.dropped == len(without)


def stamped(header, stamps):
    body = [f"{stamp},{u},{y}" for stamp, u, y in zip(stamps, FUEL, BED, strict=True)]
    return "\n".join([f"{header},Fuel,Bed temperature", *body])


def with_row(index, text):
    return "\n".join([HEADER, *BODY[:index], text, *BODY[index + 1 :]])


FORMS = {
    "plain": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": '# Time (s) Fuel (%) "Bed temperature"\n' + "\n".join(BODY).replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace(";1870", ";1.870").replace(";19", ";1.9"),
    "thousands spaces": re.sub(r";1(\d{3},)", ";1\u00a0\\1", GERMAN),
    "thousands commas": re.sub(r",1(\d{3}\.\d+)", r',"1,\1"', CLEAN),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.splitlines()),
    "titles": "sep=,\nBoiler 2, hall B\nRange,0,100\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.upper(),
    "a row of units": "\n".join(["Time,Fuel,Bed temperature", "s,%,°C", *BODY]),
    "a row of groups": ",Feeder,Bed\n" + CLEAN,
    "units in cells": re.sub(r"(15\.\d),", r"\1 %,", CLEAN),
    "newest first": "\n".join([HEADER, *BODY[::-1]]),
    "late rows": "\n".join([HEADER, BODY[1], BODY[0], *BODY[2:10], *BODY[11:20], BODY[10], *BODY[20:]]),
    "input on change": "\n".join(
        [HEADER, *(row if k in (0, 4) else re.sub(",.*,", ",,", row) for k, row in enumerate(BODY))]
    ),
    "named values in a remark": "\n".join([HEADER + ",Note", *(f"{row},mode=1 gain=2" for row in BODY)]),
    "notes of two lines": "\n".join([HEADER + ",Note", *(f'{row},"all\nwell"' for row in BODY)]),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_each_form_of_a_file_reads_as_the_clean_one(read, content):
    log = read(content)
    assert_clean(log)
    assert not log.warnings


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%dT%H:%M:%S+02:00",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%d %B %Y %H:%M:%S",
    '"%b %d, %Y %H:%M:%S"',
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%H:%M:%S",
    "%I:%M:%S %p",
    "%M:%S.0",
]
EPOCH = 1_711_929_510 + TIME
TIMES = {
    **{spelling: ("Time", [f"{moment:{spelling}}" for moment in MOMENTS], {}) for spelling in SPELLINGS},
    "late start": ("t", TIME + 5000, {}),
    "milliseconds by header": ("Time [ms]", TIME * 1000, {}),
    "milliseconds by name": ("time_ms", TIME * 1000, {}),
    "milliseconds by option": ("Time", TIME * 1000, {"time_unit": "ms"}),
    "minutes": ("Elapsed (min)", TIME / 60, {}),
    "epoch": ("timestamp", EPOCH, {}),
    "epoch in milliseconds": ("timestamp", EPOCH * 1000, {}),
    "spreadsheet days": ("Time", np.round(45352.9 + TIME / 86400, 10), {"time_unit": "d"}),
    "date and time": ("Date,Time", [f"{moment:%d.%m.%Y,%H:%M:%S}" for moment in MOMENTS], {}),
    "time and date": ("Time,Date", [f"{moment:%H:%M:%S,%Y-%m-%d}" for moment in MOMENTS], {}),
    "six named": ("Year,Month,Day,Hour,Minute,Second", [str(m.timetuple()[:6])[1:-1] for m in MOMENTS], {}),
    "six by number": ("a,b,c,d,e,f", [f"{moment:%Y,%m,%d,%H,%M,%S}" for moment in MOMENTS], {"time": "1-6"}),
    "absent": ("Batch", ["A"] * COUNT, {"period": 5}),
    "clocks going back": (
        "Time",
        [
            f"{(moment + datetime.timedelta(hours=zone)):%Y-%m-%d %H:%M:%S}+0{zone}:00"
            for moment, zone in zip(MOMENTS, [2] * 20 + [1] * 20, strict=True)
        ],
        {},
    ),
}


@pytest.mark.parametrize(("header", "stamps", "options"), TIMES.values(), ids=TIMES)
def test_each_form_of_time_gives_the_same_seconds(read, header, stamps, options):
    assert_clean(read(stamped(header, stamps), **options))


def test_a_file_without_a_header_is_read_by_numbers(read):
    assert_clean(read("\n".join(BODY).replace(",", " "), time="1", input="2", output="3"))


def test_a_workbook_reads_like_text(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Export"], [], ["Time", "Fuel", "Bed temperature"], *zip(MOMENTS, FUEL, BED, strict=True)]:
        book.active.append(row)
    book.create_sheet("Read me", 0).append(["Boiler 2"])
    book.save(path := tmp_path / "log.xlsx")
    assert_clean(read_log(path, input=None, output=None))
    book.create_sheet("Limits").append([750, 950])
    book.save(path)
    with pytest.raises(InputError, match="--sheet: 'Sheet', 'Limits'"):
        read_log(path, input=None, output=None)
    assert_clean(read_log(path, LogOptions(sheet="sheet"), input=None, output=None))


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Температура слоя"), ("cp1252", "Température")])
def test_names_survive_a_legacy_code_page_which_is_named(read, encoding, name):
    log = read(CLEAN.replace("Bed temperature", name).encode(encoding), output=name.upper())
    assert (log.signals["output"].name, log.signals["output"].unit) == (name, "°C")
    assert encoding in log.notes[0]


def test_a_name_with_a_number_is_not_taken_for_a_date(read):
    assert_clean(read("\n".join(["Time,Heater 1,Sensor 2", *BODY]), input="heater 1", output="sensor 2"))


def test_on_and_off_are_one_and_zero(read):
    log = read(CLEAN.replace(",15.0,", ",OFF,").replace(",15.5,", ",On,"))
    np.testing.assert_array_equal(log.signals["input"].values, FUEL > 15)


@pytest.mark.parametrize("options", [{}, {"period": 5}])
@pytest.mark.parametrize(
    "row", ["35,15.5,Bad", "35,#N/A,1877", "35,,1877", "35,15.5,inf", "35,15.5", "35,15,5,1877,25"]
)
def test_a_damaged_row_is_dropped_and_counted_and_the_rest_keep_their_times(read, row, options):
    log = read(with_row(7, row), **options)
    assert_clean(log, without=[7])
    assert re.match("Dropped 1 of 40 rows: line 9", log.warnings[0])


def test_a_damaged_first_row_is_not_taken_for_the_header(read):
    log = read(with_row(0, "0,Bad,Bad"))
    assert (log.dropped, log.signals["output"].name) == (1, "Bed temperature")


def test_repeated_stamps_and_gaps_are_reported(read):
    log = read("\n".join([HEADER, *BODY[:3], "10,99,99", *BODY[3:10], *BODY[20:]]))
    assert "line 5" in log.warnings[0]
    assert "55 s" in log.warnings[1]
    assert log.distinct().signals["input"].values[:4].tolist() == [15, 15, 99, 15]


ROWS = list(zip(MOMENTS, FUEL, BED, strict=True))


def tagged(rows, header="Tag,Time,Value", row="{tag},{time},{value}"):
    values = (("Fuel", t, u, "Air", t, 3, "Bed temperature", t, y) for t, u, y in rows)
    cells = (each[k : k + 3] for each in values for k in (0, 3, 6))
    return "\n".join([header, *(row.format(tag=tag, time=time, value=value) for tag, time, value in cells)])


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDecimal_Separator\t,\nTime\t08:00:00,1\n***End_of_Header***\t\n\t\n"
    "Samples\t1\t1\t\nY_Unit_Label\t%\t°C\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t5,0\t5,0\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tFuel\tbed\tComment\n" + "\n".join(BODY).replace(",", "\t").replace(".", ",")
)
EXPORTS = {
    "a row for each tag": (tagged(ROWS), {}),
    "evident tags": (tagged(ROWS), {"input": None, "output": None}),
    "tags, newest first": (tagged(ROWS[::-1]), {}),
    "tags with quality": (tagged(ROWS, "Time;Quality;TagName;Value;Code", "{time};Good;{tag};{value};192"), {}),
    "home assistant": (
        "entity_id,state,last_changed\n"
        + "".join(f"sensor.bed,{y},{t:%Y-%m-%dT%H:%M:%S}.000Z\n" for t, _, y in ROWS)
        + "".join(f"number.fuel,{u},{t:%Y-%m-%dT%H:%M:%S}.000Z\n" for t, u, _ in ROWS[:5:4]),
        {"input": "number.fuel", "output": "sensor.bed"},
    ),
    "labview": (LABVIEW, {"output": "bed"}),
    "arduino": ("".join(f"{t:%H:%M:%S}.123 -> fuel:{u},bed:{y}\n" for t, u, y in ROWS), {"output": "bed"}),
    "a value to a line": ("".join(f"[{t}] fuel: {u}\n[{t}] bed: {y} C\n" for t, u, y in ROWS), {"output": "bed"}),
    "named, with no time": ("".join(f"fuel={u} bed={y}\n" for _, u, y in ROWS), {"output": "bed", "period": 5}),
    "json lines": ("".join(f'{{"time": "{t}", "fuel": {u}, "bed": {y}}}\n' for t, u, y in ROWS), {"output": "bed"}),
    "klipper": (
        "max_temp = 250\n" * 500
        + "".join(
            f"Stats {100 + t}: print_time=1 heater_bed: temp=20 pwm=0 extruder: temp={y} pwm={u}\n"
            for t, u, y in zip(TIME, FUEL, BED, strict=True)
        )
        + "probe: z=0.1\n",
        {"input": "extruder.pwm", "output": "extruder.temp"},
    ),
}


@pytest.mark.parametrize(("content", "options"), EXPORTS.values(), ids=EXPORTS)
def test_each_export_reads_as_the_clean_table(read, content, options):
    log = read(content, **options)
    assert_clean(log.distinct())
    assert not log.warnings


def test_a_move_between_two_readings_keeps_its_own_time_and_invents_no_reading(read):
    log = read(tagged(ROWS) + f"\nFuel,{MOMENTS[-1] - datetime.timedelta(seconds=2)},9")
    assert (log.time[-2], log.signals["input"].values[-2], log.period) == (193, 9, 5)
    assert np.flatnonzero(~log.signals["output"].logged).tolist() == [COUNT - 1]


def test_a_tag_that_starts_unavailable_loses_only_the_rows_before_its_first_value(read):
    log = read(tagged([(MOMENTS[0], "unavailable", BED[0]), *ROWS[1:]], "entity_id,state,time", "{tag},{value},{time}"))
    np.testing.assert_array_equal(log.signals["output"].values, BED[1:])
    assert "'unavailable'" in log.warnings[0]
    assert "before the first value of 'Fuel'" in log.warnings[1]


def test_a_signal_read_alone_is_not_held_through_its_blanks(tmp_path):
    (path := tmp_path / "sun.csv").write_text(
        "Time,DNI\n" + "".join(f"{k},{'' if 30 <= k < 70 else k}\n" for k in range(99))
    )
    log = read_log(path, irradiance="DNI")
    assert log.time.tolist() == log.signals["irradiance"].values.tolist() == [*range(30), *range(70, 99)]


@pytest.mark.parametrize(("step", "doubted"), [(5, False), (60, False), (900, False), (100, True), (3000, True)])
def test_a_bare_time_that_steps_like_milliseconds_is_doubted(read, step, doubted):
    assert any("milliseconds" in each for each in read(stamped("Time", step * np.arange(COUNT))).warnings) == doubted


@pytest.mark.parametrize(
    "index", [pd.DatetimeIndex(MOMENTS, tz="UTC"), pd.to_timedelta(TIME, "s"), pd.Index(TIME, name="Time")]
)
def test_a_frame_is_read_with_its_index_as_the_time(index):
    frame = pd.DataFrame({"Fuel": FUEL, "Bed temperature": BED}, index=index)
    assert_clean(read_log(frame, input=None, output=None))
    assert_clean(read_log(frame.set_axis([1, 0], axis=1), input=1, output=0))
    frame.iloc[7, 1] = np.nan
    assert_clean(read_log(frame, input=None, output=None), without=[7])


def test_formatted_cells_in_a_workbooks_last_column_are_not_read(tmp_path):
    book = openpyxl.Workbook()
    for number, row in enumerate([["Time", "Fuel", "Bed temperature"], *ROWS], 1):
        book.active.append(row)
        book.active.cell(number, 16_384).number_format = "0.00"
    book.save(path := tmp_path / "log.xlsx")
    assert {len(cells) for _, cells in sheets.workbook_rows(path, None)} == {3}
    assert_clean(read_log(path, input=None, output=None))


FEBRUARY = [datetime.datetime(2024, 2, 1, 23, 58, 30) + datetime.timedelta(seconds=t) for t in TIME]
THOUSANDS = "\n".join(["Time;Fuel;Bed temperature", *(f"{t:g};{t:g};1,{870 + t:g}" for t in TIME[:25])])
REFUSED = {
    "empty": ("", {}, "the file is empty"),
    "binary": (np.random.default_rng(0).bytes(5000), {}, "binary"),
    "broken archive": (b"PK\x03\x04 and no more", {}, "not a readable xlsx"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(100), {}, "old .xls"),
    "header alone": (HEADER, {}, "no rows of data"),
    "few rows": ("\n".join([HEADER, *BODY[:5]]), {}, "too few rows: 5 usable in lines 2 to 6"),
    "backwards": (with_row(7, "3,15.5,1877"), {}, "backwards at line 9: '3' follows '30'"),
    "a clock set back an hour": (
        stamped("Time", [START + datetime.timedelta(minutes=15 * (k - 4 * (k > 9))) for k in range(COUNT)]),
        {},
        "backwards at line 12.*UTC",
    ),
    "a tag's clock set back": (tagged(ROWS[:30] + ROWS[10:]), {}, "backwards"),
    "misspelt tag": (tagged(ROWS), {"input": "feul"}, "Did you mean 'Fuel'"),
    "coarse stamps": (stamped("Time", [f"{m:%Y-%m-%d %H:%M}" for m in MOMENTS]), {}, "coarser.*--period"),
    "day or month": (
        stamped("Time", [f"{moment:%d/%m/%Y %H:%M:%S}" for moment in FEBRUARY]),
        {},
        r"line 20.*--date-order dmy \(2024-02-02\) or --date-order mdy",
    ),
    "hours or minutes": (stamped("Time", [f"{m:%M:%S}" for m in MOMENTS]), {}, "line 2.*--time-unit min"),
    "days or seconds": (stamped("Time", 45352.9 + TIME / 86400), {}, "--time-unit d or"),
    "unknown time unit": (stamped("Time (ticks)", TIME), {}, "'ticks'"),
    "decimals or thousands": (THOUSANDS, {}, "line 2.*--decimal"),
    "commas for both": (HEADER + "\n" + "\n".join(BODY).replace(".", ","), {}, "line 1 names 3 columns"),
    "open quote": (with_row(7, '35,"15.5,1877'), {}, "line 9 opens a quotation mark"),
    "no time": ("\n".join(BODY), {"input": "2", "output": "3"}, "no time column.*--period"),
    "two times": (stamped("Time,Elapsed", [f"{t},{t}" for t in TIME]), {}, "1 'Time', 2 'Elapsed'"),
    "two outputs": (stamped("Time,Gas temperature", [f"{t},1" for t in TIME]), {"output": None}, "--output"),
    "same name twice": (stamped("Time,Fuel", [f"{t},1" for t in TIME]), {}, "2 'Fuel', 3 'Fuel'"),
    "misspelt name": (CLEAN, {"input": "feul"}, "Did you mean 'Fuel'"),
    "one column twice": (CLEAN, {"output": "2"}, "already in use"),
    "time and period": (CLEAN, {"time": "1", "period": 5}, "not both"),
    "unknown encoding": (CLEAN, {"encoding": "klingon"}, "klingon"),
}


@pytest.mark.parametrize(("content", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_a_bad_or_ambiguous_file_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_an_option_settles_each_doubt(read):
    assert_clean(read(REFUSED["day or month"][0], date_order="dmy"))
    assert_clean(read(REFUSED["hours or minutes"][0], time_unit="s"))
    assert read(THOUSANDS, decimal="comma").signals["output"].values[0] == 1.87
    assert read(THOUSANDS, decimal="point").signals["output"].values[0] == 1870


def test_a_file_over_a_limit_is_refused_before_it_is_parsed(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1,000 MB"):
        read_log(path)
    path.write_bytes(b"\n" * (limits.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 10,000,000 lines"):
        read_log(path)


SCRAPS = st.text(alphabet='0123456789,.;:-+/ \t\n"eTZ#(%)[°\0²', max_size=12)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from([CLEAN, GERMAN, stamped("Time", MOMENTS)]), st.integers(0, 700), st.integers(0, 30), SCRAPS)
def test_any_damage_gives_a_usable_log_or_a_message(tmp_path_factory, text, place, cut, scrap):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((text[:place] + scrap + text[place + cut :]).encode())
    try:
        log = read_log(path, LogOptions(time="1"), input="2", output="3")
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert (np.diff(log.time) >= 0).all()
        assert all(np.isfinite(signal.values).all() for signal in log.signals.values())
