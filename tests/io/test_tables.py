import csv

import numpy as np
import pytest

from lsmor import InputError, LsmorWarning, load_system
from lsmor.io.csv_output import write_csv, write_outputs
from lsmor.io.matrices import read_matrix
from lsmor.io.tables import read_table
from lsmor.io.text import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture
def file(tmp_path):
    def file(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return file


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_in_any_unicode_encoding(file, encoding):
    assert read_text(file("a = 'é'\r\nb\rc\n".encode(encoding))) == "a = 'é'\nb\nc\n"


def test_text_that_cannot_be_decoded(file):
    with pytest.raises(InputError, match=r"line 2.*Save it as UTF-8"):
        read_text(file("a\né\n".encode("cp1252")))
    with pytest.raises(InputError, match="binary"):
        read_text(file(bytes(range(200))))


@pytest.mark.parametrize(
    "text",
    [
        "0,0.001\n0.5,-2",
        "t,u\n0, 1.0D-3\n\n0.5, \u22122\n,\n",
        "Run 3, 2024\n\nt;u;;\n0;0,001;;\n0,5;-2;;\n;;;\n",
        "Run 3\n0 1e-3\n   .5   -2.\n",
        "# t u\n0\t0,001\n0,5\t-2\n",
        'sep=,\n"t","u"\n"0","0,001"\n"0,5","-2"\n',
        "0 0,001\n0,5 -2\n",
        ",t,u\n0,0,0.001\n1,0.5,-2\n",
        ",0,1\n0,0,0.001\n1,0.5,-2\n",
        ";0;0,001\n;0,5;-2\n",
        "Größe\n0|0.001\n0.5|-2\n".encode("cp1252"),
    ],
)
def test_tables_as_people_save_them(file, text):
    assert read_table(file(text)).tolist() == [[0, 0.001], [0.5, -2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "no numbers"),
        ("t,u\n", "line 1: 't'"),
        ("0,1\n1,2,3\n", "line 2: 3 numbers, but line 1 has 2"),
        ("0,1,2\n1,,3\n", "line 2: a cell is empty"),
        (",0\n1,2\n3,4\n", "a cell is empty"),
        (",0,1\n1.5,2,3\n", "a cell is empty"),
        ("time,load\n,0\n0.25,1\n0.5,2\n", "a cell is empty"),
        ("0,1\n#DIV/0!,1\n1,2\n", "line 2: '#DIV/0!'"),
        ("#N/A\n1\n", "line 1: '#N/A'"),
        ("t,u,v\n0,1,\n1,2,\n", "a cell is empty"),
        ("0,1O\n1,2\n", "line 1: '1O'"),
        ("t,u\n0,nan\n1,2\n", "line 2: 'nan'"),
        ("t,u\n0,1 V\n0,2 V\n1,2\n", "'[12] V'"),
        ("0,1\n1,1e999\n", "line 2: '1e999'"),
        ("0,1\n1,2\nsum,3\n", "line 3: 'sum'"),
        ("0;1.234\n1;0,5\n", "line 2: the comma in '0,5'"),
        ('0,"1,234"\n1,5\n', "thousands"),
        ("0;1.234,5\n1;2\n", "'1.234,5'"),
        ("1.0e+00,2.0e-05\n3.0e+00,4.0e-0", "truncated"),
    ],
)
def test_mistakes_name_their_line(file, text, message):
    with pytest.raises(InputError, match=message):
        read_table(file(text))


def test_one_column_with_decimal_commas_or_two_columns(file):
    assert read_table(file("0,5\n1,2\n")).tolist() == [[0, 5], [1, 2]]
    assert read_matrix(file("0,05\n1\n")).tolist() == [[0.05], [1]]
    assert read_matrix(file("a,b\n0,5\n1,2\n")).tolist() == [[0, 5], [1, 2]]
    for title in ("", "Input matrix, second run\n"):
        with pytest.raises(InputError, match="either one number with a decimal comma or two"):
            read_matrix(file(title + "0,5\n1,2\n"))
    with pytest.raises(InputError, match="'2-' is not"):
        read_matrix(file("0,2-\n"))
    file("0,5\n1,2\n", "x.B.csv")
    assert load_system(file("-1;0\n0;-2\n", "x.A.csv")).B.tolist() == [[0.5], [1.2]]
    assert load_system(file("-1,0\n0,-2\n", "x.A.csv")).B.tolist() == [[0, 5], [1, 2]]


def test_numbered_column_labels_are_reported(file):
    with pytest.warns(LsmorWarning, match="column labels"):
        read_matrix(file("0,1,2\n0.5,0.25,1.0\n"))


def test_random_dialects_give_the_same_numbers(file):
    random = np.random.default_rng(0)
    for _ in range(200):
        shape = random.integers(1, 5), random.integers(2, 5)
        table = random.standard_normal(shape) * 10.0 ** random.integers(-9, 9, shape)
        separator, mark = random.choice([",.", ";.", ";,", "\t.", "\t,", " .", " ,"])
        quote, end = random.choice(["", '"']), random.choice(["\n", "\r\n", "\r", "\n\n"])
        rows = [[repr(x).replace(".", mark) for x in row] for row in table.tolist()]
        above = [["Entrée no. 1"], [f"u{i}" for i in range(shape[1])]][random.integers(3) :]
        lines = [separator.join(quote + cell + quote for cell in row) for row in above + rows]
        path = file((end.join(lines) + end).encode(random.choice(ENCODINGS)))
        np.testing.assert_array_equal(read_table(path), table)


def test_random_text_gives_finite_numbers_or_an_input_error(file):
    random, read = np.random.default_rng(1), 0
    for _ in range(500):
        text = "".join(random.choice(list('01234567,,;;..-eD \t\n\n\n"#x'), random.integers(12)))
        try:
            table = read_table(file(text))
        except InputError:
            continue
        assert table.ndim == 2 and table.size and np.isfinite(table).all()
        read += 1
    assert read > 20


def test_written_text_stays_text_and_floats_keep_every_digit(tmp_path):
    row = ["=1+1", " @x", "a;=1", 'say "é",\nok', None, np.float64(-0.1) / 3, np.int64(-3), 5e-324]
    write_csv(tmp_path / "out", ["-x", *"abcdefg"], [row])
    with open(tmp_path / "out", encoding="utf-8", newline="") as stream:
        header, cells = csv.reader(stream)
    assert header[0] == "'-x"
    assert cells[:5] == ["'=1+1", "' @x", "a;=1", 'say "é",\nok', ""]
    assert [float(cell) for cell in cells[5:]] == row[5:]
    assert '"a;=1"' in (tmp_path / "out").read_text(encoding="utf-8")


def test_outputs_read_back(tmp_path):
    times, outputs = np.linspace(0, 1, 4), np.random.default_rng(0).standard_normal((3, 4, 2))
    write_outputs(tmp_path / "y.csv", times, outputs)
    table = np.genfromtxt(tmp_path / "y.csv", delimiter=",", names=True).reshape(3, 4)
    assert table.dtype.names == ("sample", "t", "y1", "y2")
    assert (table["sample"].T == [0, 1, 2]).all() and (table["t"] == times).all()
    np.testing.assert_array_equal(np.stack([table["y1"], table["y2"]], axis=2), outputs)
    write_outputs(tmp_path / "y.csv", times, outputs[0])
    np.testing.assert_array_equal(read_table(tmp_path / "y.csv")[:, 1:], outputs[0])
    with pytest.raises(InputError, match="shape"):
        write_outputs(tmp_path / "y.csv", times[1:], outputs)
