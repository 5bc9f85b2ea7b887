"""Delimited text: every dialect gives the clean file's data, or an error that says why not."""

import codecs
import csv
import datetime
import io
import random

import numpy as np
import pytest
from sweeps import swept

from ddc import DataError, Dataset, DataWarning, read_log

CLEAN = "t,x,u\n0,1.5,2\n0.5,-2.25,3\n1,1250.5,4\n"
EXPECTED = Dataset.from_trajectory(
    [1.5, -2.25, 1250.5], [2, 3], dt=0.5, state_names=["x"], input_names=["u"]
)
BY_NAME = {"states": ["x"], "inputs": ["u"], "time": "t"}
BY_POSITION = {"states": [1], "inputs": [2], "time": 0}


def read(content, columns=BY_NAME, **options):
    raw = content.encode() if isinstance(content, str) else content
    return read_log(io.BytesIO(raw), **{**columns, **options})


VARIANTS = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 't,x,u\n0,"1,5",2\n"0,5","-2,25",3\n1,"1250,5",4\n',
    "thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "continental thousands": "t;x;u\n0;1,5;2\n0,5;-2,25;3\n1;1.250,5;4\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "double spacing": CLEAN.replace("\n", "\r\r\n"),
    "commented header": "# " + CLEAN,
    "commented row": CLEAN.replace("\n0.5", "\n#0.2,9,9\n0.5"),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "settings": "Rate,100\nDate,2024-01-31\n\n" + CLEAN,
    "units": CLEAN.replace("u\n", "u\ns,m,-\n"),
    "dashes as units": CLEAN.replace("u\n", "u\n-,-,-\n"),
    "footer": CLEAN + "\nEnd of log\n",
    "notes on some rows": CLEAN.replace("u\n", "u,note\n").replace(",3\n", ',3,"a, b"\n'),
    "note over two lines": 't,x,u,note\n0,1.5,2,"a\n7,8,9"\n0.5,-2.25,3,\n1,1250.5,4,5" pipe\n',
    "zeros after a power cut": CLEAN + "\0" * 100,
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
}


@pytest.mark.parametrize("columns", [BY_NAME, BY_POSITION], ids=["names", "positions"])
@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_an_ordinary_variant_equals_the_clean_file(content, columns):
    assert read(content, columns) == EXPECTED


@pytest.mark.parametrize("above", ["1,2,3\n", "Channels,t,x,u\n", "x,the position\n"])
def test_names_find_the_header_below_lookalikes(above):
    assert read(above + CLEAN) == EXPECTED


def write_random_log(rng):
    """A random table in a random dialect, the arguments that read it, and the table."""
    rows, width = rng.randint(4, 40), rng.randint(2, 6)
    spelling = rng.choice(["{!r}", "{:.6e}", "{:+.4f}", "{:.2f}"])
    cells = [
        [spelling.format(rng.gauss(0, 1) * 10 ** rng.randint(-2, 4)) for _ in range(width)]
        for _ in range(rows)
    ]
    values = np.array(cells, float).T
    delimiter, decimal = rng.choice(",;\t |"), rng.choice(".,")
    start = datetime.datetime(2024, 2, 1, 23, 59, 58)
    clock = rng.choice(
        [
            None,
            "%H:%M:%S.%f",
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%d.%m.%Y %H:%M:%S.%f",
            "%m/%d/%y %I:%M:%S.%f %p",
        ]
    )
    for k, row in enumerate(cells):
        row[:] = [cell.replace(".", decimal) for cell in row]
        moment = start + datetime.timedelta(seconds=k / 4)
        row.insert(0, moment.strftime(clock) if clock else str(k / 4).replace(".", decimal))
    names = ["Zeit", *(f"Größe {j}" for j in range(width))]
    has_header = rng.random() < 0.75
    if has_header:
        case = rng.choice([str, str.lower, lambda name: f" {name}  "])
        units = [["s", *("V" for _ in range(width))]] * rng.randint(0, 1)
        cells = [[case(name) for name in names], *units, *cells]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(cells)
    ending = rng.choice(["", delimiter])
    lines = [line + ending for line in text.getvalue().splitlines()]
    for _ in range(rng.randint(0, 3)):
        extra = rng.choice(["", "# valve opened, 3 turns", delimiter * width])
        lines.insert(rng.randint(2, len(lines)), extra)
    lines[:0] = rng.choice([[], ["Run 7"], ["% rig B; 2024", ""]])
    mark, encoding = rng.choice(
        [
            (b"", "utf-8"),
            (b"", "cp1252"),
            (b"", "utf-8-sig"),
            (b"", "utf-16"),
            (codecs.BOM_UTF16_BE, "utf-16-be"),
        ]
    )
    raw = mark + rng.choice(["\n", "\r\n", "\r"]).join(lines).encode(encoding)
    order = rng.sample(range(width), width)
    keys = [names[j + 1] if has_header else j + 1 for j in order]
    return raw, {"states": keys[1:], "inputs": keys[:1], "time": 0}, values[order]


@pytest.mark.parametrize("seed", swept(range(200), quick=40))
def test_random_tables_in_random_dialects_read_back_exactly(seed):
    raw, columns, values = write_random_log(random.Random(seed))
    data = read(raw, columns)
    np.testing.assert_array_equal(data.states, values[1:, :-1])
    np.testing.assert_array_equal(data.next_states, values[1:, 1:])
    np.testing.assert_array_equal(data.inputs, values[:1, :-1])
    assert data.dt == 0.25


@pytest.mark.filterwarnings("ignore::ddc.DataWarning")
@pytest.mark.parametrize("seed", range(10))
def test_damaged_text_raises_nothing_but_data_errors(seed):
    rng = random.Random(seed)
    raw, columns, values = write_random_log(rng)
    for _ in range(15):
        damaged = bytearray(raw[: rng.choice([len(raw), rng.randrange(1, len(raw))])])
        for _ in range(rng.randint(1, 6)):
            damaged[rng.randrange(len(damaged))] = rng.choice(b'\0\n",;#:.-9e \xff')
        try:
            data = read(bytes(damaged), columns)
        except DataError:
            continue
        assert data.n_states == len(values) - 1


@pytest.mark.parametrize(
    ("content", "columns", "argument", "value", "first_state"),
    [
        ("x;u\n1,234;1\n2,345;2\n", {"states": "x", "inputs": "u"}, "decimal", ",", 1.234),
        ("x;u\n1,234;1\n2,345;2\n", {"states": "x", "inputs": "u"}, "decimal", ".", 1234),
        ("x;u\n1.234;1\n2.345;2\n", {"states": "x", "inputs": "u"}, "decimal", ",", 1234),
        ("x;u\n1.234;0,5\n2,5;2,5\n", {"states": "x", "inputs": "u"}, "decimal", ",", 1234),
        ("0,1,2\n0,1.5,2\n1,2.5,3\n2,4,1\n", BY_POSITION, "header", True, 1.5),
        ("0,1,2\n1,1.5,2\n2,2.5,3\n", BY_POSITION, "header", False, 1),
        ("t,1,2\n0,1.5,2\n1,2.5,3\n", BY_POSITION, "header", True, 1.5),
        ("Run 3, heater\n0,1.5,2\n1,2.5,3\n", BY_POSITION, "header", False, 1.5),
        ("x:u\n1.5:2.5\n3.5:4.5\n", {"states": "x", "inputs": "u"}, "delimiter", ":", 1.5),
        (
            "ток,u\n1,2\n3,4\n".encode("cp1251"),
            {"states": "ток", "inputs": "u"},
            "encoding",
            "cp1251",
            1,
        ),
    ],
)
def test_an_ambiguous_file_names_the_argument_that_settles_it(
    content, columns, argument, value, first_state
):
    with pytest.raises(DataError, match=f"{argument}="):
        read(content, columns)
    assert read(content, columns, **{argument: value}).states[0, 0] == first_state


def test_one_column_with_decimal_commas_is_not_read_as_two():
    def with_inputs(**options):
        inputs = io.StringIO("1,5\n2,25\n")
        return read("1\n2\n3\n", {"states": 0, "inputs": 0}, input_source=inputs, **options)

    with pytest.raises(DataError, match="decimal="):
        with_inputs()
    assert with_inputs(decimal=",").inputs.tolist() == [[1.5, 2.25]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-2.25", "ERR"), "line 3, column 'x': 'ERR'"),
        (CLEAN.replace("1.5", "ERR"), "line 2, column 'x': 'ERR'"),
        (CLEAN.replace("1250.5", "ERR"), "line 4, column 'x': 'ERR'"),
        (CLEAN.replace("-2.25", "1_0"), "line 3, column 'x': '1_0'"),
        (CLEAN.replace("-2.25", "2\0"), "line 3, column 'x'"),
        (CLEAN.replace("-2.25", "inf"), "line 3, column 'x'.*infinite"),
        (CLEAN.replace("\n0.5", "\n#DIV/0!"), "line 3, column 't'"),
        (CLEAN.replace("-2.25", "-2,25"), "line 3 has 4 cells"),
        ("t,x,u\n0,0,1,5,2\n0,5,2,5,3\n", "3 names, but the rows have 5 cells"),
        (CLEAN.replace("\n", ",\n").replace("-2.25", "-2,25"), "line 3 has 5 cells"),
        ("t,x,u,\n0,1,5,2,\n1,2,5,3,\n", "3 names, but the rows have 5 cells"),
        ("t (s) x u\n0 1 2\n1 2 3\n", "contain spaces need quotes"),
        (CLEAN.replace("x", "y"), "asks for 'x', but the columns are 't', 'y', 'u'"),
        ("t,x,u,x\n0,1,2,3\n1,2,3,4\n", r"ambiguous.*positions \[1, 3\]"),
        (CLEAN[6:], "no header.*positions"),
        ("t,x,u\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        ("t,x,u\n0,1,2\n", "two rows"),
        (bytes(range(256)), "binary"),
    ],
)
def test_errors_say_what_is_wrong_and_where(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content", [CLEAN + "Total,1249.75,9\n", CLEAN.replace("u\n", "u\nGain,2,2\n")]
)
def test_a_labelled_row_is_no_sample_even_if_its_label_is_not_read(content):
    with pytest.raises(DataError, match="remove the row"):
        read(content, time=None)


def test_signals_in_rows_are_refused():
    with pytest.raises(DataError, match="transposed"):
        read((",".join(["1.5"] * 50) + "\n") * 3, BY_POSITION)


def test_exact_spelling_wins_over_letter_case():
    data = read("t,T, u \n0,20,1\n1,21,0\n", {"states": "T", "inputs": "U", "time": "t"})
    assert (data.state_names, data.input_names, data.states[0, 0]) == (("T",), ("U",), 20)


def test_digits_in_names_do_not_make_spaces_the_delimiter():
    data = read("t\tLevel 1\tPump 1\n0\t1\t2\n1\t2\t3\n", BY_POSITION)
    assert data.state_names == ("Level 1",)


def test_aligned_columns_may_have_spaces_in_their_names():
    data = read("Time (s)   Tank level   u\n   0   1.5   2\n   2   2.5   3\n", BY_POSITION)
    assert (data.state_names, data.dt) == (("Tank level",), 2)


def test_a_guessed_code_page_is_reported_when_a_name_depends_on_it():
    with pytest.warns(DataWarning, match="encoding="):
        data = read(CLEAN.replace("x", "°C").encode("cp1252"), BY_POSITION)
    assert data.state_names == ("°C",)


def test_a_stray_byte_does_not_spoil_utf8():
    raw = b"# \xff\n" + CLEAN.replace("x", "Höhe").encode()
    assert read(raw, states="Höhe").state_names == ("Höhe",)


def test_line_numbers_and_values_hold_across_a_long_file():
    lines = ["t;x;u", *(f"{k};{k},5;1" for k in range(10_000))]
    lines.insert(5000, "")
    data = read("\n".join(lines))
    np.testing.assert_array_equal(data.states[0], np.arange(9999) + 0.5)
    lines[9000] = lines[9000].replace(",", ".")
    with pytest.raises(DataError, match=r"line 9001, column 'x'.*decimal="):
        read("\n".join(lines))


def test_a_last_line_that_was_cut_off_is_pointed_out():
    text = "u,x\n" + "".join(f"{t % 2},{400 + t}.25\n" for t in range(12))
    assert len(read_log(io.StringIO(text[:-1]), states=["x"], inputs=["u"])) == 11
    for cut in (2, 5):
        with pytest.warns(DataWarning, match="Line 13.*cut off"):
            read_log(io.StringIO(text[:-cut]), states=["x"], inputs=["u"])


def test_headers_that_differ_in_letter_case_give_equal_datasets():
    first, second = (
        read_log(io.StringIO(f"{header}\n1,2\n3,4\n"), states=["Level"], inputs=["Pump"])
        for header in ("Level,Pump", "LEVEL, pump")
    )
    assert first == second


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/01/31\n"
    "Time\t13:05:00.25\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t3\t3\t\n"
    "Date\t2024/01/31\t2024/01/31\t\nX_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t0.5\t0.5\t\n***End_of_Header***\t\t\t\n"
)


@pytest.mark.parametrize("columns", [BY_NAME, BY_POSITION], ids=["names", "positions"])
@pytest.mark.parametrize("above", ["", LABVIEW], ids=["bare", "settings"])
@pytest.mark.parametrize("remark", ["", "\tvalve opened"])
def test_rows_need_no_cell_under_a_last_heading_for_comments(above, remark, columns):
    rows = [f"{k / 2}\t{k}.25\t1" for k in range(30)]
    expected = read("\n".join(["t\tx\tu", *rows]))
    rows[0] += remark
    assert read("\n".join([above + "t\tx\tu\tComment", *rows]), columns) == expected
