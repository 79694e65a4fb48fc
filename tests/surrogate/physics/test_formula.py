import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surrogate.physics import formula
from surrogate.physics.laws import Law, Site

X = [np.array([0.3, -1.2]), np.array([0.5, 2.0]), np.array([-0.7, 0.1])]
x, y, z = X


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x - y / 4", 1 + 2 * x - y / 4),
        ("-x^2", -(x**2)),
        ("2^3^2 + 0 * x", 512 + 0 * x),
        ("y^-0.5", y**-0.5),
        ("8 / y / 2", 4 / y),
        ("500 * exp(-50 * r^2)", 500 * np.exp(-50 * (x**2 + y**2 + z**2))),
        ("sin(2 pi * y) + cos(k * x)", np.sin(2 * math.pi * y) + np.cos(3 * x)),
        ("max(x, y, 1) - min(abs(z), tanh(y))", np.maximum(np.maximum(x, y), 1) - np.minimum(abs(z), np.tanh(y))),
        ("sqrt(y) * log(y) + 1e-2", np.sqrt(y) * np.log(y) + 0.01),
    ],
)
def test_it_has_the_value_and_the_gradient_of_the_mathematics(text, expected):
    parsed, numbers = formula.parse(text), {"k": 3.0}
    np.testing.assert_allclose(parsed(X, numbers), expected, rtol=1e-12)
    for axis, slope in enumerate(Law("key", text, numbers).gradient(Site(X))):
        ahead, behind = ([each + step * (k == axis) for k, each in enumerate(X)] for step in (1e-6, -1e-6))
        np.testing.assert_allclose(
            slope, (parsed(ahead, numbers) - parsed(behind, numbers)) / 2e-6, rtol=1e-5, atol=1e-7
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 +", "character 4 .* found the end"),
        ("x ** 2", r"character 3 .* written with \^"),
        ("2 x", "character 3"),
        ("sine(x)", "character 1 .*did you mean 'sin'"),
        ("min(x)", "character 6 .* expected ','"),
        ("1 / 2 pi", "needs brackets"),
        ("__import__('os')", "character 1"),
        ("(" * 40 + "x" + ")" * 40, "nested 32 deep"),
        ("x+" * 600 + "x", "1,000 characters"),
    ],
)
def test_a_mistake_is_reported_with_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        formula.parse(text)


@settings(derandomize=True, max_examples=300, database=None)
@given(st.lists(st.sampled_from([*"xy2+-*/^(),. ", "pi", "exp(", "max(", "1e9", "0"]), max_size=12).map("".join))
def test_any_text_is_a_formula_or_a_value_error(text):
    try:
        parsed = formula.parse(text)
        parsed.require("xy")
    except ValueError as error:
        assert "at character" in str(error)
    else:
        assert np.shape(parsed(X[:2], {})) in ((), (2,))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("text", "value", "slope"),
    [
        ("1 / (1 + exp(-400 * x))", [0, 0.5, 1, 1], [0, 100, 0, 0]),
        ("exp(400 * x) / (1 + exp(400 * x))", [0, 0.5, 1, 1], [0, 100, 0, 0]),
        ("(1 + exp(400 * x))^-2", [1, 0.25, 0, 0], [0, -100, 0, 0]),
        ("log(1 + exp(400 * x))", [0, math.log(2), 240, 2000], [0, 200, 400, 400]),
        ("max(0, sqrt(1 - r^2))", [0, 1, 0.8, 0], [0, 0, -0.75, 0]),
        ("sqrt(max(0, 1 - x^2))", [0, 1, 0.8, 0], [0, 0, -0.75, 0]),
        ("max(0, 1 - x^2)^0.25", [0, 1, 0.8**0.5, 0], [0, 0, -0.3 * 0.8**-1.5, 0]),
        ("min(1, -log(x))", [1, 1, -math.log(0.6), -math.log(5)], [0, 0, -1 / 0.6, -0.2]),
        ("sign(x)", [-1, 0, 1, 1], [0, 0, 0, 0]),
    ],
)
def test_what_is_finite_in_the_end_is_finite_on_the_way(text, value, slope, dtype):
    law, site = Law("key", text), Site([np.array([-5, 0, 0.6, 5], dtype)])
    np.testing.assert_allclose(law(site), value, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(law.gradient(site)[0], slope, rtol=1e-5, atol=1e-4)


def test_what_has_no_value_is_not_given_one():
    site = Site([np.array([-1.0])])
    for text in ("sqrt(x)", "sign(sqrt(x))", "erf(log(x))", "max(sqrt(x), log(x))", "1 / (exp(x + 1) - 1)"):
        assert not np.isfinite(Law("key", text)(site))


def test_erf_has_all_its_digits():
    line = np.linspace(-7, 7, 1401)
    law = Law("key", "erf(x)")
    np.testing.assert_allclose(law(Site([line])), list(map(math.erf, line)), rtol=0, atol=2e-15)
    np.testing.assert_allclose(law.gradient(Site([line]))[0], 2 / math.sqrt(math.pi) * np.exp(-(line**2)), atol=1e-12)
