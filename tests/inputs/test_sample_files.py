"""A table gives all its rows under the right names, or a message that names the line."""

import random
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dgpc import ModelError
from dgpc._base import decoding
from dgpc._inputs import from_samples
from dgpc._inputs.from_samples import read_columns, read_samples

U_AND_B = [[1.5, 10.0], [2.5, 20.0], [4.5, 40.0]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


@pytest.fixture
def read(path):
    def read(text, names="u", **options):
        if text is not None:
            path.write_bytes(text.encode())
        return read_samples(path, names.split(","), **options).data.squeeze().tolist()

    return read


@pytest.mark.parametrize(
    "heading",
    [
        *[
            "# b,u",
            "#b u",
            "% b,u",
            "# columns: b u",
            "# b,u\n# made on Monday",
            "# B [1/s], U [m]",
        ],
        *["b0,u0", "b_0,u_0", "b(0),u(0)", "$b_0$,$u_0$", "initial b,initial u", "b_init,u_init"],
        *["b (1/s),u (m)", "b / Hz,u / m", "b/Hz,u/m", "b_per_s,u_m", "b..1.s.,u..m."],
        *["damping b,speed u", "damping (b),speed (u)", "b,u\n(1/s),(m)", "b0,u0\n1/s,m"],
        *["Run of Monday\nb0,u0", '"b, 1/s","u, m"'],
    ],
)
def test_columns_are_matched_by_their_labels(read, heading):
    assert read(f"{heading}\n10,1.5\n20,2.5\n40,4.5\n", "u,b") == U_AND_B


@pytest.mark.parametrize("heading", ["", "# samples", "first,second", "u0,rate", "# b = 3, u = 1"])
def test_labels_that_say_nothing_leave_the_order(read, heading):
    assert read(f"{heading}\n1.5,10\n2.5,20\n4.5,40\n", "u,b") == U_AND_B


@pytest.mark.parametrize(
    ("heading", "names", "row"),
    [
        ("s0,S0", "S,s", [2.5, 1.5]),
        ("sigma,μ", "mu,σ", [2.5, 1.5]),
        ("x_2,x_1", "x1,x2", [2.5, 1.5]),
        ("x10,x1", "x1,x10", [2.5, 1.5]),
        ("X1 (m),X2 (m)", "x,y", [1.5, 2.5]),
        ("length (m),mass (kg)", "x,m", [1.5, 2.5]),
    ],
)
def test_labels_that_look_alike(read, heading, names, row):
    assert read(f"{heading}\n1.5,2.5\n", names) == row


def test_what_numpy_and_pandas_write(read, path):
    frame = pd.DataFrame(U_AND_B, columns=["u", "b"])[["b", "u"]]
    for delimiter in (" ", ",", "\t"):
        np.savetxt(path, frame, header="b,u", delimiter=delimiter)
        assert read(None, "u,b") == U_AND_B
    for options in ({}, {"index": False}, {"sep": ";", "decimal": ","}, {"quoting": 1}):
        frame.to_csv(path, **options)
        assert read(None, "u,b") == U_AND_B
    pd.DataFrame(U_AND_B).to_csv(path)
    assert read(None, "u,b") == U_AND_B
    pd.Series([10.5, 11.5]).to_csv(path)
    assert read(None) == [10.5, 11.5]


@pytest.mark.parametrize(
    "text",
    [
        '"b" "u"\n"1" 10 1.5\n"2" 20 2.5\n"3" 40 4.5\n',
        '"b" "u"\n"7" 10 1,5\n"2" 20 2,5\n"9" 40 4,5\n',
        '"b","u"\n"1",10,1.5\n"2",20,2.5\n"3",40,4.5\n',
        "b\tu\n1\t10\t1.5\n2\t20\t2.5\n3\t40\t4.5\n",
        "b u\nann 10 1.5\nbob 20 2.5\neve 40 4.5\n",
        '"V1" "V2"\n"1" 1.5 10\n"2" 2.5 20\n"3" 4.5 40\n',
        '"","b","u"\n"1",10,1.5\n"2",20,2.5\n"3",40,4.5\n',
    ],
)
def test_what_r_writes(read, text):
    assert read(text, "u,b") == U_AND_B


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("0.0\n10.5\n11.5", {}, [0, 10.5, 11.5]),
        ("u\n0\n10.5\n11.5", {}, [0, 10.5, 11.5]),
        ("# u\n0\n10.5\n11.5", {}, [0, 10.5, 11.5]),
        ("0\n0.5\n1", {}, [0, 0.5, 1]),
        ("0\n3\n1\n2", {}, [0, 3, 1, 2]),
        ("id,u\n#1,1\n#2,2\nA3,3", {}, [1, 2, 3]),
        ("id,u\n#1,1\n#2,2", {}, [1, 2]),
        ("#1,1.5\n#2,2.5", {"columns": [2]}, [1.5, 2.5]),
        ("colour,u\n#ff0000,1\n#00ff00,2", {}, [1, 2]),
        ("id,u\na,1\n#b,2\n# 7,2\nc,3", {}, [1, 3]),
        ("1\n#2\n3", {}, [1, 3]),
        ("#,u\n1,1.5\n2,2.5", {}, [1.5, 2.5]),
        ("name,u\nAnn,1\nBob,5\nMax,2", {}, [1, 5, 2]),
        ("id,u\nS1,1\nS2,5\ncontrol,5", {}, [1, 5, 5]),
        ("kind,u\nmedian,1\nmedian,5", {}, [1, 5]),
        ("1,5\n2,5", {"columns": [1], "decimal": ","}, [1.5, 2.5]),
        ("1,5\n2,5", {"columns": [1], "decimal": "."}, [1, 2]),
        ("1,5\n2,7", {"columns": [2]}, [5, 7]),
        ("x\n1,5\n2,5", {"columns": [1]}, [1.5, 2.5]),
        ("t,u (m),u error\n1,1.5,9\n2,2.5,9", {}, [1.5, 2.5]),
        ('u,note\n1,"two\nlines"\n2,5" wide\n3,', {}, [1, 2, 3]),
        ("u,b\n1,2\nu,b\n3,4", {}, [1, 3]),
    ],
)
def test_no_row_is_added_or_dropped(read, text, options, values):
    assert read(text, **options) == values


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0\n10.5\n11.5\n12.5", {}, "line 1: '0' may be a sample, or the heading"),
        ("0\n110\n111\n112", {}, "line 1: '0' may be a sample"),
        ("0,1\n1.5,2.5", {"names": "u,b"}, "line 1: '0,1' may be a sample"),
        *(
            (f"{x}\n1\n2", {}, "line 1: .* is not a number")
            for x in ["<0.1", "≥5", "~3", "n.d.", "<LOD", "-", "$5"]
        ),
        ("a,<0.1\nb,2", {"columns": [2]}, "line 1: '<0.1' is not a number"),
        ('u\n1\n""\n2', {}, "line 3: a value is missing"),
        ('1\n2\n""\n', {}, "line 3: a value is missing"),
        ("id,u\n1,5\n#2,6\n3,7", {}, "line 3: '#2' may be an id"),
        *(
            (f"id,u\na,1\nb,2\n{row}", {}, "line 4: .* is a summary")
            for row in [
                "Median,1.5",
                "Summe,3",
                "合計,3",
                "Mean (n=2):,7",
                "Max,2",
                "SD,0.71",
                ",3",
            ]
        ),
        ("id,u\n1,1\n2,2.5\nÖsszesen,3.5", {}, "line 4: .* is a summary"),
        ("id,u\na,1\nSubtotal,1\nb,2", {}, "line 3: .* is a summary"),
        ("1,5\n2,5", {"columns": [1]}, "line 1: '1,5' may be one number or two"),
        ("1,5,2,5\n3,5,4,5", {"names": "u,b", "columns": [1, 2]}, "one number or two"),
        ("u\n1 500\n2 300", {}, "line 2: there are 2 cells"),
        ('u,note\n1,"open\n2,x\n3,y', {}, "line 2: a quote is not closed"),
        ("b0,speed\n1,2", {"names": "u,b"}, "match only some"),
        ("u,t\n1,2", {"names": "u,b"}, "no column is headed 'b'"),
        ("# first b and then u\n1,2", {"names": "u,b"}, "line 1: .*in the order b, u"),
        ("t,u_error\n1,2", {}, "Choose with column"),
        ("u (cm),t\n1,2", {"columns": ["u (m)"]}, "no column is headed"),
    ],
)
def test_doubtful_tables_are_refused(read, text, options, message):
    with pytest.raises(ModelError, match=message):
        read(text, **options)


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_are_read_across_blocks(path, monkeypatch, seed):
    """Small blocks send each table through both readers. A damaged cell is found on its line."""
    monkeypatch.setattr(decoding, "_PIECE", 101)
    monkeypatch.setattr(from_samples, "_HEAD", 8)
    rng = random.Random(seed)
    delimiter, mark = rng.choice([",.", ";,", ";.", "\t,", "\t.", " .", "|."])
    data = [
        [rng.randrange(99) if i < 20 * (seed % 2) else rng.gauss(0, 9) for _ in "ub"]
        for i in range(80)
    ]
    lines, places = [delimiter.join(["id", "b", "u"])], []
    for i, (u, b) in enumerate(data):
        lines += rng.choice([[]] * 20 + [[""], ["# é"], lines[:1]])
        cells = [rng.choice(["s{}", '"s {}"', "é{}"]).format(i), repr(b), repr(u)]
        lines.append(delimiter.join(cells).replace(".", mark))
        places.append(len(lines))
    ending, encoding = rng.choice(["\n", "\r\n", "\r"]), rng.choice(["utf-8", "utf-16", "cp1252"])
    path.write_bytes(ending.join(lines).encode(encoding))
    assert_array_equal(read_columns(path, ["u", 2]), data)

    line = rng.choice(places[10:])
    rows = [
        ["s", "1", "nan"],
        ["s", "1"],
        ["s", "1", "2", "3"],
        ["Total", "1", "2"],
        ["s", "1", "1e999"],
    ]
    lines[line - 1] = delimiter.join(rng.choice(rows))
    path.write_bytes(ending.join(lines).encode(encoding))
    with pytest.raises(ModelError, match=f"line {line}: "):
        read_columns(path, ["u", 2])


def test_a_large_file_takes_memory_near_its_data(path):
    data = np.random.default_rng(0).normal(size=200_000)
    path.write_text("id,u\n" + "".join(f"sample {i},{x}\n" for i, x in enumerate(data.tolist())))
    tracemalloc.start()
    try:
        found = read_columns(path, ["u"])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(found[:, 0], data)
    assert peak < 2 * data.nbytes + 3_000_000
