"""Model files and sample files give one result however they were saved."""

import collections
import math
import random
from pathlib import Path

import numpy as np
import pytest
from tapes import assert_close, coefficients, mean_and_covariance

from dgpc import SDE, LogNormal, ModelError, Moments, Normal, Uniform
from dgpc._base.facade import inside
from dgpc._model.from_file import parse_value

EXAMPLES = sorted((Path(__file__).parents[2] / "examples" / "models").glob("*.toml"))
CLEAN = '''# Modèle
calculus = "stratonovich"
equations = """
du = -µ·u² dt + dW1
dv = -v dt + dW2
"""
[parameters]
µ = "uniform(1, 3)"
[initial]
u = "normal(1, 0.2)"
v = -0.5
[noise_correlation]
"dW1, dW2" = 0.6
[solve]
t_end = 2.0
'''


def load(folder, content):
    path = folder / "model.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return SDE.from_file(path)


def load_samples(folder, content, options=""):
    (folder / "u.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return load(folder, f'equations = "du = 0"\n[initial]\nu = {{ samples = "u.csv"{options} }}')


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_load(path):
    model = SDE.from_file(path)
    assert inside(model).defaults["t_end"] > 0
    assert np.isfinite(coefficients(model, inside(model).inputs.offset)[0]).all()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("normal", "Normal").replace("[solve]", "[Solve]").replace("t_end", "T-end"),
        CLEAN.replace('"uniform(1, 3)"', "“Uniform(low=1, high=6/2)”").replace("-0.5", "−0.5"),
        CLEAN.replace("2.0", '"4/2"'),
    ],
    ids=range(10),
)
def test_ways_to_save_a_model(tmp_path, content):
    model = load(tmp_path, content)
    drift, g = coefficients(model, [2, 3, 5])
    assert_close(drift, [-20, -3])
    assert_close(g @ g.T, [[1, 0.6], [0.6, 1]])
    assert_close(inside(model).inputs.offset, [1, -0.5, 2])
    assert inside(model).system.stratonovich
    assert inside(model.replace(initial={"v": 1})).defaults == {"t_end": 2.0}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-v dt", "-w dt", "line 5: unknown name 'w'"),
        ("t_end", "tend", "line 15: unknown key 'tend'. Did you mean 't_end'"),
        ("[initial]", "[intial]", "line 9: .*Did you mean 'initial'"),
        ("0.2)", "-0.2)", "line 10: u: .*standard deviation"),
        ("0.2)", "0,2)", "line 10: .*decimals with a point"),
        ("normal", "nromal", "line 10: .*Did you mean 'normal'"),
        ('"normal(1, 0.2)"', "normal(1, 0.2)", "line 10: .*in quotes"),
        ("-0.5", "-0,5", "line 11: .*decimals with a point"),
        ("-0.5", "nan", "line 11: .*finite"),
        ("-0.5", "true", "line 11: .*real number"),
        ("-0.5", "-0.5\nw = 1", "line 12: 'w' has an initial value but no equation"),
        ("-0.5", "-0.5\nv = 1", "line 12: .*twice"),
        ("-0.5", '-0.5\ncalculus = "ito"', "line 12: .*Move it above"),
        ("-0.5", '{ samples = "none.csv" }', "line 11: .*none.csv: there is no such file"),
        ("# Modèle", "t_end = 1", r"line 1: .*under \[solve\]"),
        ("stratonovich", "stratonovic", "line 2: .*Did you mean 'stratonovich'"),
        ("2.0", '""', "line 15: t_end: cannot read"),
        ("0.6", "1.6", "line 12: .*impossible"),
        ("# Modèle", "PK\x03\x04", "workbook"),
    ],
)
def test_refusals_name_the_file_and_the_line(tmp_path, old, new, message):
    with pytest.raises(ModelError, match=f"model.toml: .*{message}"):
        load(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1.5\n-2.25\n1000\n", ""),
        ("Größe\r1,5\r-2,25\r1000".encode("cp1252"), ""),
        ("1,5\n-2,25\n1.000", ', decimal = ","'),
        ("id,u\n1,1.5\n2,-2.25\n3,1e3\n".encode("utf-16"), ""),
        ("Run 7, 2024\n\nid;U \n1;1,5\n;\n2;−2,25\n3;1.000,0\n\n", ""),
        ('\ufeffsep=,\nname,x,\n"a, b",1.5,\nc,-2.25,\nd,"1,000.0",', ', column = "x"'),
        ("# notes\n1\t1.5\n2\t-2.25\n3\t1000", ", column = 2"),
        ("  id   u\n  1   1.5\n  2  -2.25\n  3  1000", ""),
        ("x,w\n1.5,2\n7,0\n-2.25,2\n1000,2", ', weights = "w"'),
    ],
    ids=range(9),
)
def test_ways_to_save_samples(tmp_path, content, options):
    mean, covariance = mean_and_covariance(load_samples(tmp_path, content, options))
    data = [1.5, -2.25, 1000]
    assert_close([mean[0], covariance[0, 0]], [np.mean(data), np.var(data)])


def test_joint_samples(tmp_path):
    (tmp_path / "j.csv").write_text("b,a\n1,2\n3,8\n")
    text = 'equations = "du = k dt"\n[initial]\n"u, k" = {samples = "j.csv", columns = ["a", "b"]}'
    mean, covariance = mean_and_covariance(load(tmp_path, text))
    assert_close(mean, [5, 2])
    assert_close(covariance, [[9, 3], [3, 1]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", "", "no rows"),
        ("u\n1\nNA\n2", "", "line 3: 'NA' is not a number"),
        ("NaN\n1\n2", "", "line 1: 'NaN' is not a number"),
        ("u\n1\n#N/A\n2", "", "line 3: '#N/A'"),
        ("id,u\n1,\n2,3", "", "line 2: a value is missing"),
        ("id,u\n1,2,5\n2,3,5", "", "line 2: there are 3 cells"),
        ("id;u\n1;1,234\n2;2,500", "", "line 2: '1,234' may hold a decimal mark"),
        ("id;u\n1;1,5\n2;2.5", "", "line 3: '2.5' is not a number with the decimal mark ','"),
        ("id,u\na,1\nb,2\nTotal,3", "", "line 4: .*summary"),
        ("1,5\n2,5", "", "2 columns"),
        ("speed,b\n1,2", ', column = "sped"', "Did you mean 'speed'"),
        ("u,u\n1,2", "", "2 columns are headed"),
        ("u\n1", ', colum = "u"', "Did you mean 'column'"),
    ],
)
def test_doubtful_samples_are_refused(tmp_path, content, options, message):
    with pytest.raises(ModelError, match=message):
        load_samples(tmp_path, content, options)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 2 ", 2.0),
        ("-8/3", -8 / 3),
        ("sqrt(2)*(1 + pi)", math.sqrt(2) * (1 + math.pi)),
        ("uniform(1, 3)", Uniform(1, 3)),
        ("Normal (−1, sd=sqrt(4))", Normal(-1, 2)),
        ("log-normal(0, 1)", LogNormal(0, 1)),
        ("moments(0, 1)", Moments([0, 1])),
        ("moments([0, 1])", Moments([0, 1])),
    ],
)
def test_values_as_text(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize("text", ["", "t", "b", "1,5", "2 dt", "normal(0)", "normal(0, 1) + (2)"])
def test_bad_values(text):
    with pytest.raises(ModelError, match="cannot read"):
        parse_value(text)


def test_a_damaged_file_gives_a_model_or_a_model_error(tmp_path):
    """Damage to the comment changes nothing, and both outcomes are common elsewhere."""
    rng, outcomes = random.Random(0), collections.Counter()
    for _ in range(400):
        place, cut = rng.randrange(len(CLEAN)), rng.choice([0, 0, 1, 2, 8])
        insert = "".join(rng.choices("\"'[]{}=,.()\n\\ae1-é \0", k=rng.choice([0, 1, 1, 4])))
        in_comment = 0 < place <= CLEAN.index("\n") - cut and not {*insert} & {*"\n\0"}
        is_harmless = in_comment or not (cut or insert)
        try:
            model = load(tmp_path, CLEAN[:place] + insert + CLEAN[place + cut :])
        except ModelError as error:
            outcomes["refused", is_harmless, "model.toml: " in str(error)] += 1
            continue
        outcomes["read"] += 1
        assert np.isfinite(mean_and_covariance(model)[1]).all()
        if is_harmless:
            assert_close(coefficients(model, [2, 3, 5])[0], [-20, -3])
    assert outcomes.keys() == {"read", ("refused", False, True)}
    assert min(outcomes.values()) > 60
