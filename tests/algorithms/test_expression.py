import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopwright.algorithms.expression import format_model, parse_model
from loopwright.algorithms.model import Model


@pytest.mark.parametrize(
    ("text", "num", "den", "delay"),
    [
        ("4 exp(-2s)/(4s-1)", [4], [4, -1], 2),
        ("4e^-2s/(4s − 1)", [4], [4, -1], 2),
        ("4/(4*s-1) * e**(-s*2)", [4], [4, -1], 2),
        ("4/(4s-1) exp(-2s)", [4], [4, -1], 2),
        ("(1-s)e^-s/(s+1)^3", [-1, 1], [1, 3, 3, 1], 1),
        ("6/(48s³+44s²+12s+1)", [6], [48, 44, 12, 1], 0),
        ("2.5E-3/[s(.5s+1)]", [0.0025], [0.5, 1, 0], 0),
        ("1/(s+1) + 1/(s+2)", [2, 3], [1, 3, 2], 0),
        ("1/s + 1/s^2", [1, 1], [1, 0, 0], 0),
        ("-s^2/(s^2+1)", [-1, 0, 0], [1, 0, 1], 0),
        ("-exp(-s/2)", [-1], [1], 0.5),
    ],
)
def test_reads_models_as_engineers_write_them(text, num, den, delay):
    assert parse_model(text) == Model(num, den, delay)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "a number, s or a bracket is expected"),
        ("s^2/(s+1)", "improper"),
        ("1/(s+1", "at its end: a closing bracket"),
        ("1,5/(s+1)", "at character 2"),
        ("1/(s+1)(s+2)", "bracket the whole denominator"),
        ("1/10s", "bracket the whole denominator"),
        ("exp(2s)/(s+1)", "minus sign"),
        ("exp(-2)/(s+1)", "must be a dead time"),
        ("exp(-s^2)", "must be a dead time"),
        ("1 + exp(-s)", "same dead time"),
        ("1/(s-s)", "divides by zero"),
        ("0/(s+1)", "is zero"),
        ("1e999/s", "too large"),
        ("1/s^1.5", "whole number"),
        ("9^999999999", "whole number"),
        ("1/((s+1)^30)^30", "order is above 30"),
        ("((9^30)^30)^30", "too large"),
        ("(" * 500 + "1" + ")" * 500, "30 deep"),
        ("1+" * 5000 + "1", "characters long"),
        ("print(1)", "not 'p'"),
    ],
    ids=lambda value: value[:20],
)
def test_names_the_cause_of_a_bad_expression(text, cause):
    with pytest.raises(ValueError, match=cause.replace("^", r"\^")):
        parse_model(text)


@given(st.lists(st.sampled_from([*"s()+-*/^e012 ²", "exp", "1e300", ".5"]), max_size=14))
def test_any_text_gives_a_finite_model_or_a_value_error(tokens):
    with contextlib.suppress(ValueError):
        model = parse_model("".join(tokens))
        assert np.isfinite([*model.num, *model.den, model.delay]).all()


@pytest.mark.parametrize(
    "text",
    [
        "2 exp(-1.5s)/(10s + 1)",
        "4 exp(-2s)/(4s - 1)",
        "1.5 (-3s + 1)/(10s + 1)",
        "-0.5 (3s + 1)/(s(20s + 1)(2s + 1))",
        "exp(-s)/(s + 1)^5",
        "3/(4s^2 + 0.4s + 1)",
        "1/s^2",
        "-exp(-s)",
        "7",
    ],
)
def test_prints_a_model_in_time_constants(text):
    assert format_model(parse_model(text)) == text


def test_what_is_printed_reads_back_as_the_same_plant():
    random, omega = np.random.default_rng(1), np.geomspace(0.01, 100, 9)
    for order in random.integers(1, 7, 100):
        num, den = random.normal(size=random.integers(1, order + 2)), random.normal(size=order + 1)
        model = Model(num, den, random.choice([0, 0.25]))
        again = parse_model(format_model(model, digits=10))
        assert again.response(omega) == pytest.approx(model.response(omega), rel=1e-5)
