import random
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from feheat.errors import InputError
from feheat.model import units
from feheat.model.scope import Scope
from feheat.model.spreadsheets import read_spreadsheet


@pytest.fixture
def read(tmp_path):
    def read(content, *names, allow_gaps=False, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        sheet = read_spreadsheet(path, **options)
        return sheet.columns(*(names or sheet.names), allow_gaps=allow_gaps)

    return read


def numbers(columns):
    return [column.numbers.tolist() for column in columns]


def saved(rng, rows):
    """The rows as one of many programs might save them, and their decimal mark."""
    separator, decimal = rng.choice([",", ";", "\t", "|"]), rng.choice(".,")
    thousands = rng.choice(["", "", "\u00a0", "'", ".,".replace(decimal, "")])
    digits, quote_all, padding = rng.choice([2, 3, 5]), rng.random() < 0.2, rng.choice(["", " "])

    def line(cells):
        quoted = (f'"{cell}"' if quote_all or separator in cell else cell for cell in cells)
        return (separator + padding).join(quoted) + separator * trailing

    trailing = rng.random() < 0.2
    marks = str.maketrans({",": thousands, ".": decimal})
    body = [line([f"{number:,.{digits}f}".translate(marks) for number in row]) for row in rows]
    body.insert(rng.randrange(len(body) + 1), rng.choice(["", "  ", separator * 2]))
    title = rng.choice([[], ["Prüfstand 7", ""], [line(["Interval", "10"]), line(["Date", "2024-05-01"]), ""]])
    header = rng.choice([[["Time [h]", "Außen Luft (°F)", "flux"]], [["TIME", "außen_luft ", "Flux"], ["h", "°F", ""]]])
    text = rng.choice(["\n", "\r\n", "\r"]).join([*title, *map(line, header), *body])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
    return text.encode(encoding), decimal


def random_rows(rng):
    return [[n * 0.25, rng.randint(-999, 999) / 4, rng.randint(0, 10**7) / 4] for n in range(rng.randint(2, 6))]


def test_every_way_of_saving_gives_the_same_table(read):
    rng = random.Random(1)
    for _ in range(400):
        rows = random_rows(rng)
        content, _ = saved(rng, rows)
        columns = read(content, "time", "Außenluft", "flux")
        assert numbers(columns) == np.transpose(rows).tolist(), content
        assert [column.unit for column in columns] == ["h", "°F", None], content


def test_a_damaged_file_is_read_or_refused(read):
    rng = random.Random(2)
    refused = 0
    for _ in range(500):
        content = bytearray(saved(rng, random_rows(rng))[0])
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(content))
            content[place : place + rng.choice([0, 1, 9])] = rng.choices(b'\n",;.:-/e1x\0\xff', k=rng.randint(0, 3))
        try:
            columns = read(bytes(content))
        except InputError:
            refused += 1
        else:
            assert np.isfinite([column.numbers for column in columns]).all()
    assert 50 < refused < 500


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n10,-2",
        "0;1,5\n10;−2",
        "My data\n0;1,5\n10;-2",
        "# t  air\n  0   1.5\n 10  -2",
        "sep=;\nt;air\n0;1,5\n10;-2",
        't,"air\ntemperature"\n0,15e-1\n1E1,-2.',
        "Logger,Outside\nt,T\n0,1.500\n10,-2.000",
        "t,0.5\n0,1.5\n10,-2",
    ],
)
def test_layouts(read, text):
    assert numbers(read(text)) == [[0, 10], [1.5, -2]]


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("air [°F]", "air", "°F"),
        ("t (h)", "t", "h"),
        ("air / °C", "air", "°C"),
        ("k (W/(m K))", "k", "W/(m K)"),
        ("k / W/(m K)", "k", "W/(m K)"),
        ("air in °F", "air", "°F"),
        ("air_degF", "air", "degF"),
        ("time_min", "time", "min"),
        ("T/K", "T", "K"),
        ("sun W/m2", "sun", "W/m2"),
        ("Hours", "Hours", "Hours"),
        ("emissivity [-]", "emissivity", None),
        ("in/out", "in/out", None),
        ("flux (kW/m²) gauge 1", "flux gauge 1", "kW/m²"),
        ("flux kW/m2 gauge 1", "flux gauge 1", "kW/m2"),
        ("flux kW m-2 north", "flux north", "kW m-2"),
        ("[kW/m2] flux", "flux", "kW/m2"),
        ("flux {kW/m2}", "flux", "kW/m2"),
        ("h W/(m2 K) top", "h top", "W/(m2 K)"),
        ("Tair (K) mean", "Tair mean", "K"),
        ("Temp（°F）avg", "Temp avg", "°F"),
        ("温度【℉】", "温度", "℉"),
        ("Temp *F", "Temp", "°F"),
        ("Temp Â°F", "Temp", "°F"),
        ("Temp oF", "Temp", "oF"),
        ("air_degF_avg", "air avg", "degF"),
        ("Temp (°F, avg)", "Temp", "°F"),
        ("TC 2 °F (A)", "TC 2", "°F"),
        ("Temp (°F) (LGR S/N: 1)", "Temp", "°F"),
        ("Temp, °F (LGR S/N: 1, SEN S/N: 1)", "Temp", "°F"),
        ("k (W/mK) at 20 °C", "k at 20 °C", "W/mK"),
        ("k at 20 °C", "k at 20 °C", None),
        ("wall (A) surface", "wall (A) surface", None),
    ],
)
def test_units_in_headers(read, header, name, unit):
    for asked in (name, header):
        column = read(f"n;{header}\n1;2", "n", asked)[1]
        assert (column.name, column.unit) == (name, unit)


@pytest.mark.parametrize("remark", ["heater on", "n/a,n/a"])
def test_a_remark_under_the_header_leaves_its_units(read, remark):
    assert [column.unit for column in read(f"t (h),air [°F]\n{remark}\n0,1\n1,2")] == ["h", "°F"]


def test_names_that_differ_only_a_little(read):
    text = "t,T,air (north),air (south)\n1,2,3,4"
    columns = read(text, "t", "T", "Air (South)")
    assert (numbers(columns), columns[2].unit) == ([[1], [2], [4]], None)
    with pytest.raises(InputError, match="could be any"):
        read(text, "t", "air")


@pytest.mark.parametrize(
    ("first", "second", "date_format", "hours"),
    [
        ("2024-02-28 23:00", "2024-03-01T01:30:00", None, 26.5),
        ("2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00", None, 1),
        ("28.02.2024 23:00", "01.03.2024", None, 25),
        ("12/01/2024", "13/01/2024", None, 24),
        ("1/12/2024 11:00 PM", "1/13/2024 12:30 AM", None, 1.5),
        ("31 Jan 2024", "1-Feb-2024", None, 24),
        ("01/02/2024 00:00", "02/02/2024 06:00", "%d/%m/%Y", 30),
        ("01/02/2024 00:00", "02/02/2024 06:00", "%m/%d/%Y %H:%M", 31 * 24 + 6),
        ("2024013123", "2024020102", "%Y%m%d%H", 3),
        ("45292", "45292.25", "serial", 6),
        ("1700000000", "1700003600", "unix", 1),
        ("9:30", "25:00:00", None, 15.5),
    ],
)
def test_dates_become_seconds(read, first, second, date_format, hours):
    when, air = read(f"when;air\n{first};1\n{second};2", date_format=date_format)
    assert (numbers([when, air]), when.unit) == ([[0, 3600 * hours], [1, 2]], "s")


def test_days_and_clock_times_in_two_columns(read):
    for argument in ("date", "time"):
        columns = read("Date;Time;air\n31.01.2024;23:00;1\n01.02.2024;01:00;2", argument, "air")
        assert numbers(columns) == [[0, 7200], [1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;q\n0;5\n1;1.234", r"line 3.*'1\.234'.*decimal"),
        ('t,q\n0,"1,234"', r"line 2.*'1,234'.*decimal"),
        ("t;q\n0;1,5\n1;2.5", "line 3.*different decimal marks"),
        ("t,q\n0,1\n1,2,5", "line 3.*3 cells"),
        ("t,q\n01/02/2024,1\n02/02/2024,2", "line 3.*'02/02/2024'.*date_format"),
        ("t,q\n2024-02-28,1\n2024-02-30,2", "line 3.*not a date"),
        ("date,q\n45292,1\n45293,2", "line 2.*serial"),
        ("t,q\n23:00,1\n01:00,2", "line 3.*midnight"),
        ("t,q\n0,about 3\n1,2\n2,2", "line 2.*'about 3'"),
        ("t,q\nzero,3\n1,2\n2,2", "line 2.*'zero'"),
        ("t,q\n0,\n1,2", "line 2.*no number"),
        ("t,q\n0,1\n1,1e999", "line 3"),
        ("t,q\n0,1\n1,2\nTotal,3", "line 4.*'Total'"),
        ('t,q,note\n0,1,"open\n1,2,x\n2,3,y"\n3,4,z', "line 2.*quote"),
        ("t a b\n0 1 2\n1 2", "line 3"),
        ("0 1.5\n10\t2", "line 1.*separator"),
        ("t,q\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "xlsx"),
    ],
)
def test_doubt_gets_a_message(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_decimal_settles_it(read):
    assert numbers(read("t;q\n0;1.234", decimal=","))[1] == [1234]
    assert numbers(read("t;q\n0;1.234", decimal="."))[1] == [1.234]


def test_gaps(read):
    text = "t,a,b\n0,,\n1,n/a,5\n2,3,\n3,4,6"
    expected = [[0, 1, 2, 3], [np.nan, np.nan, 3, 4], [np.nan, 5, np.nan, 6]]
    np.testing.assert_array_equal(numbers(read(text, allow_gaps=True)), expected)
    with pytest.raises(InputError, match="line 3"):
        read("t,a\n0,1\n,2", allow_gaps=True)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Weather"
    for row in (
        ["Station 4"],
        [],
        [None, "when", "air [K]", "day", "clock", "elapsed"],
        [None, datetime(2024, 1, 1), 1.234, date(2024, 1, 1), time(0), timedelta(0)],
        [None, datetime(2024, 1, 2, 6), "2,5", date(2024, 1, 2), time(6), timedelta(hours=30)],
    ):
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    for argument in ("when", "day", "clock", "elapsed"):
        assert numbers(read_spreadsheet(path).columns(argument, "air")) == [[0, 108000], [1.234, 2.5]]
    book.create_sheet("Other").append([1, 2])
    book.save(path)
    assert numbers(read_spreadsheet(path, sheet="other").columns("1", "2")) == [[1], [2]]
    with pytest.raises(InputError, match=r"`sheet`.*Weather, Other"):
        read_spreadsheet(path)
    with pytest.raises(InputError, match="Did you mean 'Weather'"):
        read_spreadsheet(path, sheet="wether")


def test_a_file_as_a_value(tmp_path):
    def air(text, **keys):
        (tmp_path / "air.csv").write_text(text, encoding="utf-8")
        scope = Scope(units.TEMPERATURE_UNITS["degC"], tmp_path)
        return scope.value({"of": "t", "file": "air.csv", **keys}, units.TEMPERATURE, "t")(t=1800.0)

    assert air("t (h),air [°F]\n0,32\n2,212") == pytest.approx(25)
    assert air("when,air\n2024-01-01 02:00,100\n2024-01-01 00:00,0") == pytest.approx(25)
    assert air("t,air [Grad]\n0,300", unit="K") == pytest.approx(26.85)
    with pytest.raises(InputError, match="`unit` overrides"):
        air("t,air [Grad]\n0,300")
    with pytest.raises(InputError, match="both the argument and the value"):
        air("air,t\n20,0\n30,10", column="air")


@pytest.mark.parametrize(
    ("header", "kind", "key", "unit", "time", "value"),
    [
        ("t,air_F", units.TEMPERATURE, "unit", "degF", 2, (302 - 32) / 1.8),
        ("t,Tair K mean", units.TEMPERATURE, "unit", "K", 2, 302 - 273.15),
        ("t,q_kW_m2_gauge_1", units.FLUX, "unit", "kW/m2", 2, 302e3),
        ("hour of year,air_C", units.TEMPERATURE, "argument_unit", "h", 3600, 301),
        ("t,q_kW_m2", units.FLUX, "unit", "kW/m2", 2, 302e3),
    ],
)
def test_a_name_that_hints_at_a_unit_is_not_read_as_bare_numbers(tmp_path, header, kind, key, unit, time, value):
    (tmp_path / "table.csv").write_text(f"{header}\n0,300\n2,302\n")
    scope, table = Scope(units.TEMPERATURE_UNITS["degC"], tmp_path), {"of": "t", "file": "table.csv"}
    with pytest.raises(InputError, match=f'Add {key} = "{unit}"'):
        scope.value(table, kind, "t")
    assert scope.value(table | {key: unit}, kind, "t")(t=time) == pytest.approx(value)
    assert scope.value(table | {key: ""}, kind, "t")(t=2) == 302


def table_value(folder, text, time, kind=units.TEMPERATURE, **keys):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    scope = Scope(units.TEMPERATURE_UNITS["degC"], folder)
    return scope.value({"of": "t", "file": "table.csv", **keys}, kind, "t")(t=time)


@pytest.mark.parametrize(
    "text",
    [
        '"#","time (s)","supply","return","Note"\n1,0,60,40,\n2,60,60,50,',
        "#,time,supply,return,Note\n1,0,60,40\n2,60,60,50",
        "#;time;supply;return;Note;Alarm\n7;0;60;40\n9;60;60;50;valve open",
        "#\ttime\tsupply\treturn\tNote\n1\t0\t60\t40\t\n2\t60\t60\t50\t",
        "#\ttime\tsupply\treturn\n0\t60\t40\n60\t60\t50",
        "#,time,supply,return\n0,60,40\n60,60,50",
        "# time supply return\n0 60 40\n60 60 50",
        "# time supply return\n# [min] [K] [°F]\n0 60 104\n1 60 122",
        ",time,supply,return\n0,0,60,40\n1,60,60,50",
        "Scan,time,supply,return\n1,0,60,40\n2,60,60,50",
    ],
)
def test_row_numbers_and_comment_marks_move_no_column(tmp_path, text):
    assert table_value(tmp_path, text, 30.0, column="return") == pytest.approx(45)
    assert table_value(tmp_path, text, 30.0, column="return", argument="time") == pytest.approx(45)


def test_a_logger_export_with_events(tmp_path):
    text = """"Plot Title: loft"
"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 1, SEN S/N: 1)","Coupler Detached (LGR S/N: 1)","End Of File (LGR S/N: 1)"
1,06/21/20 01:00:00 PM,68.0,Logged,
2,06/21/20 02:00:00 PM,86.0,,
3,06/21/20 02:10:00 PM,,,Logged"""
    for keys in ({}, {"column": "Temp"}, {"column": "Temp, °F", "argument": "Date Time, GMT-05:00"}):
        assert table_value(tmp_path, text, 1800.0, **keys) == pytest.approx(25)


@pytest.mark.parametrize(
    ("header", "first", "second", "seconds"),
    [
        ("time (mm:ss),T", "00:30", "75:00", 4470),
        ("Elapsed MM:SS,T", "59:30", "1:00:10", 40),
        ("time [min:sec] run 2,T", "0:00", "1:30", 90),
        ("time,T\n[mm:ss.0],[°C]", "0:00.0", "1:30.5", 90.5),
        ("time (min),T", "0:00", "1:30", 90),
        ("time (hh:mm),T", "0:00", "1:30.5", 5430),
        ("time (dd:hh:mm),T", "0:00:00", "1:02:30", 95400),
        ("time (hh:mm:ss),T", "0:00:00", "1:02:30", 3750),
        ("TIME [S],T", "0", "5", 5),
        ("Time(Sec),T", "0", "5", 5),
        ("TIME (MIN),T", "0", "5", 300),
        ("time {h} since start,T", "0", "5", 18000),
    ],
)
def test_the_header_says_what_a_time_means(tmp_path, header, first, second, seconds):
    assert table_value(tmp_path, f"{header}\n{first},0\n{second},10", seconds / 2) == pytest.approx(5)


@pytest.mark.parametrize(
    "text",
    [
        "time,value,unit\n0,32,°F\n60,212,°F",
        "time,unit,value\n0,F,32\n60,F,212",
        "time;value;\n0;32;degF\n60;212;°F",
        "time,value,scale\n0,32,°F\n60,212,",
        "time,unit,value,unit\n0,min,32,F\n1,min,212,F",
        "time,value,other,value_unit,time_unit\n0,32,1,F,min\n1,212,1,F,min",
        "time,value,other,Units\n0,32,1,F\n60,212,1,F",
        "time,value,status\n0,0,F\n60,100,F",
        "time,value,unit\n0,0,AHU-1\n60,100,AHU-1",
    ],
)
def test_a_unit_in_a_column_of_its_own(tmp_path, text):
    assert table_value(tmp_path, text, 30.0, column="value") == pytest.approx(50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,T,unit\n0,32,°F\n60,100,°C", "line 3.*in °C, but line 2 says °F"),
        ("time,T [K],unit\n0,32,°F", "the header says K"),
        ("time (mm:ss),T\n00:00:00,1\n01:30:00,2", "three fields"),
        ("time (mm:ss:cc),T\n00:00:00,1\n01:30:50,2", "in seconds"),
        ("#\ttime\tT\n1\t20\n2\t21", "may mark a comment"),
        ("time,T (x10 °F) mean\n0,1", "not a unit"),
    ],
)
def test_units_that_leave_a_doubt_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table_value(tmp_path, text, 0.0)
