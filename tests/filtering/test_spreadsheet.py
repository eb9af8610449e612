"""A file of measurements reads the same however it was saved, or says why it cannot be read."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import seeded

from rarebench.filtering.spreadsheet import read_measurements

CLEAN = "time,range,speed\n0.5,1234.5,-1.25\n1,,0.125\n1.5,1.234,2e-3\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VALUES = [[1234.5, -1.25], [math.nan, 0.125], [1.234, 0.002]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "radar.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_measurements(path, **options)

    return read


FORMS = {
    "clean": CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "spaces": "# time range speed\n0.5  1234.5 -1.25\n1 nan 0.125\n1.5 1.234 2e-3\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": GERMAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": GERMAN.replace("range", "Höhe").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "title": "Radar 7, north\nExported;2024\n;;\n" + GERMAN,
    "number as title": "2024,,\n" + CLEAN,
    "units": CLEAN.replace("speed\n", "speed\nmin,NM,kt\n"),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n , ,\n\n"),
    "comment": CLEAN.replace("\n1,", "\n# restarted 2 times\n1,"),
    "sep line": "sep=;\r\n" + GERMAN,
    "quoted": 'time,range,speed\n"0,5","1234,5","-1,25"\n"1","","0,125"\n"1,5","1,234","2e-3"\n',
    "thousands": GERMAN.replace("1234,5", "1.234,5"),
    "spaced thousands": GERMAN.replace("1234,5", "1\u202f234,5").replace("-1", "−1"),
    "not available": CLEAN.replace(",,", ",#N/A,"),
    "index": ",time,range,speed\n0,0.5,1234.5,-1.25\n1,1,,0.125\n2,1.5,1.234,2e-3\n",
    "time last": "range,speed,Time (s)\n1234.5,-1.25,0.5\n,0.125,1\n1.234,2e-3,1.5\n",
    "remarks": CLEAN.replace("speed", "speed,note").replace("0.125", '0.125,"weak, late"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(read, form):
    table = read(FORMS[form], size=2)
    assert table.times.tolist() == [0.5, 1, 1.5]
    np.testing.assert_array_equal(table.values, VALUES)


def test_columns_by_name_and_lines_by_number(read):
    table = read("sep=,\nRadar\n\n" + CLEAN, time="Speed", columns=["range", "time"])
    assert table.times.tolist() == [-1.25, 0.125, 0.002]
    assert table.values[0].tolist() == [1234.5, 0.5]
    assert table.labels[0].endswith("radar.csv, line 5")


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
@pytest.mark.parametrize("separator", ";\t")
def test_an_unusual_mark_is_a_decimal_one_with_a_warning(read, separator, decimal, value):
    content = "t;y\n1;1.234\n".replace(";", separator)
    with pytest.warns(UserWarning, match=r"line 2: '1\.234' is read as 1\.234. If it means 1234"):
        assert read(content).values.item() == 1.234
    assert read(content, decimal=decimal).values.item() == value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("marks", [",.", ";,", " .", "|."])
def test_three_decimals_with_the_usual_mark_need_no_option(read, marks):
    content = "t;y\n100;1_234\n200;2\n300;-12_125\n".translate(str.maketrans(";_", marks))
    assert read(content).values.ravel().tolist() == [1.234, 2, -12.125]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t;y\n0,5;1.234\n", {}, "line 2: '1.234' could be"),
        ("t;y\n1;987\n2;1.012\n", {}, "line 3: '1.012' could be 1.012 or 1012"),
        ("t;y\n1;\n2;987\n3;1,012\n", {}, "line 4: '1,012' could be"),
        ("t;y\n1;1.234\n2;1,234\n", {}, "line 3: '1,234' could be"),
        ('t,y\n1,"1,234"\n', {}, "line 2: '1,234' could be"),
        ("t;y\n0,5;1\n1.5;2\n", {}, "line 3: '1.5' and the earlier '0,5' have different"),
        ("t,y\n0,5,1,25\n", {}, "line 2: it has 4 cells, and the header 2"),
        ("t,y\nO.5,1\n1,2\n", {}, "line 2: 'O.5' is not a number"),
        ("O.5,1\n1,2\n", {}, "line 1: 'O.5' is not a number"),
        ("t,y\n1,2\n#REF!,3\n", {}, "line 3: '#REF!' is not a number"),
        ("t,y\n1,2\nt,y\n2,3\n", {}, "line 3: 't' is not a number"),
        ("t,y\n12:30:05,2\n", {}, "line 2: '12:30:05' is not a number"),
        ("t,y\n1,2\n,3\n", {}, "line 3: the time is missing"),
        ("t,y\n1,0.5\n", {"decimal": ","}, "'0.5' is not a number with a decimal comma"),
        (CLEAN, {"size": 1}, "has 1 number, but the columns besides the time are range, speed"),
        (CLEAN, {"columns": "rang"}, "did you mean 'range'"),
        ("t,y,y\n1,2,3\n", {"columns": "y"}, "several columns are named 'y'"),
        ("t,time,y\n1,2,3\n", {}, "several columns could be the time"),
        ("1,2\n", {"time": "t"}, "no header"),
        ("t,y\n", {}, "no row with a time and a measurement"),
        ("", {}, "no row with a time and a measurement"),
        (b"PK\x03\x04", {}, "is a workbook"),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(read, content, options, message):
    with pytest.raises(ValueError, match=rf"radar\.csv.*{message}"):
        read(content, **options)


@seeded
@given(
    st.lists(
        st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=4
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks, encoding):
    rows, path = [(0.5, 0.25), *rows], tmp_path_factory.getbasetemp() / "any.csv"
    lines = (marks[0].join(repr(number).replace(".", marks[1]) for number in row) for row in rows)
    path.write_text("\n".join(lines), encoding)
    table = read_measurements(path)
    assert list(zip(table.times, table.values[:, 0], strict=True)) == rows
