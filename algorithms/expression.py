"""Models as text, such as "4 exp(-2s)/(4s - 1)". The text is parsed, and never evaluated."""

import math
import re
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from loopwright.algorithms.model import Model
from loopwright.algorithms.prediction.plant import HIGHEST_ORDER

LONGEST_TEXT = 2000  # characters
DEEPEST_NESTING = 30
EXAMPLE = "2 exp(-1.5s)/(10s + 1)"
TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|exp|\*\*|[⁰¹²³⁴-⁹]+|\S")
LOOKALIKES = str.maketrans("−–·×[]{}ES", "--**()()es")
SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
REPEATED_ROOT_SPREAD = 0.1  # rounding scatters a repeated root by up to this share of its size

Polynomial = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class _Ratio:
    """Like a Model, but free to be zero, improper or ahead of time while it is a part of one."""

    num: Polynomial
    den: Polynomial
    delay: float = 0.0

    @classmethod
    def of(cls, *coefficients: float, delay: float = 0.0) -> "_Ratio":
        return cls(np.array(coefficients), np.ones(1), delay)

    def __mul__(self, other: "_Ratio") -> "_Ratio":
        num, den = np.polymul(self.num, other.num), np.polymul(self.den, other.den)
        return _Ratio(num, den, self.delay + other.delay)

    def __add__(self, other: "_Ratio") -> "_Ratio":
        if np.array_equal(self.den, other.den):
            return _Ratio(np.polyadd(self.num, other.num), self.den, self.delay)
        num = np.polyadd(np.polymul(self.num, other.den), np.polymul(other.num, self.den))
        den = np.polymul(self.den, other.den)
        while len(num) > 1 and num[-1] == den[-1] == 0:  # an integrator that both terms share is only one
            num, den = num[:-1], den[:-1]
        return _Ratio(num, den, self.delay)


def parse_model(text: str) -> Model:
    """Raises ValueError, with the place and the cause, for text that is not a proper transfer function."""
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"the model is {len(text)} characters long (limit {LONGEST_TEXT})")
    with np.errstate(all="ignore"):
        ratio = _Parser(text).whole()
    if not ratio.num.any():
        raise ValueError("the model is zero")
    if ratio.delay < 0:
        raise ValueError(f"the dead time is {ratio.delay:g} s. Write a delay with a minus sign: exp(-2s)")
    return Model(ratio.num, ratio.den, ratio.delay + 0.0)


class _Parser:
    """Recursive descent: a sum of products of powers of atoms."""

    def __init__(self, text: str) -> None:
        matches = list(TOKEN.finditer(text.translate(LOOKALIKES)))
        self._tokens = [match[0] for match in matches] + [""]
        self._places = [match.start() + 1 for match in matches]
        self._next = 0
        self._depth = 0

    def whole(self) -> _Ratio:
        ratio = self._sum()
        if self._token:
            self._fail(f"{self._token!r} is not expected")
        return ratio

    @property
    def _token(self) -> str:
        return self._tokens[self._next]

    def _accept(self, *tokens: str) -> bool:
        found = self._token in tokens
        self._next += found
        return found

    def _fail(self, cause: str) -> NoReturn:
        place = f"at character {self._places[self._next]}" if self._token else "at its end"
        raise ValueError(f'the model cannot be read {place}: {cause}. An example is "{EXAMPLE}"')

    def _bounded(self, ratio: _Ratio) -> _Ratio:
        if max(len(ratio.num), len(ratio.den)) - 1 > HIGHEST_ORDER:
            self._fail(f"its order is above {HIGHEST_ORDER}")
        if not np.isfinite([*ratio.num, *ratio.den, ratio.delay]).all():
            self._fail("a number is too large")
        if not ratio.den.any():
            self._fail("it divides by zero")
        return ratio

    def _sum(self) -> _Ratio:
        total = self._product()
        while self._token in ("+", "-"):
            term = self._product()
            if not math.isclose(term.delay, total.delay):
                self._fail("the terms of a sum must have the same dead time")
            total = self._bounded(total + term)
        return total

    def _product(self) -> _Ratio:
        product, dividing = self._signed_power(), False
        while True:
            if self._accept("/"):
                divisor, dividing = self._signed_power(), True
                factor = _Ratio(divisor.den, divisor.num, -divisor.delay)
            elif self._accept("*"):
                factor, dividing = self._signed_power(), False
            elif self._token in ("exp", "e") or (self._token in ("s", "(") and not dividing):
                factor = self._power()
            elif self._token in ("s", "("):
                # Textbooks and programs read 1/(s+1)(s+2) in opposite ways, and a guess could move a valve.
                self._fail(
                    "it is unclear whether this divides or multiplies, so bracket the whole denominator"
                )
            else:
                return product
            product = self._bounded(product * factor)

    def _sign(self) -> _Ratio:
        return _Ratio.of(1.0 if self._accept("+") or not self._accept("-") else -1.0)

    def _signed_power(self) -> _Ratio:
        return self._bounded(self._sign() * self._power())

    def _power(self) -> _Ratio:
        base = self._atom()
        superscript = self._token.translate(SUPERSCRIPTS) != self._token
        if not (superscript or self._accept("^", "**")):
            return base
        digits = self._token.translate(SUPERSCRIPTS)
        if not (digits.isascii() and digits.isdigit() and int(digits) <= HIGHEST_ORDER):
            self._fail(f"a power must be a whole number from 0 to {HIGHEST_ORDER}")
        power = _Ratio.of(1.0)
        for _ in range(int(digits)):
            power = self._bounded(power * base)
        self._next += 1
        return power

    def _atom(self) -> _Ratio:
        if self._accept("s"):
            return _Ratio.of(1.0, 0.0)
        if self._accept("exp"):
            return self._dead_time(self._bracket())
        if self._accept("e"):
            return self._dead_time(self._exponent())
        if self._token == "(":
            return self._bracket()
        if (number := self._number()) is None:
            self._fail(
                f"a number, s or a bracket is expected{f', not {self._token!r}' if self._token else ''}"
            )
        return number

    def _number(self) -> _Ratio | None:
        if not re.match(r"\.?[0-9]", self._token):
            return None
        self._next += 1
        return _Ratio.of(float(self._tokens[self._next - 1]))

    def _bracket(self) -> _Ratio:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            self._fail(f"brackets lie more than {DEEPEST_NESTING} deep")
        if not self._accept("("):
            self._fail("an opening bracket is expected")
        inner = self._sum()
        if not self._accept(")"):
            self._fail("a closing bracket is expected")
        self._depth -= 1
        return inner

    def _exponent(self) -> _Ratio:
        """What follows the e of e^(-2s) or e^-2s."""
        if not self._accept("^", "**"):
            self._fail("^ is expected after e")
        if self._token == "(":
            return self._bracket()
        exponent = self._sign() * (self._number() or _Ratio.of(1.0))
        self._accept("*")
        return exponent * _Ratio.of(1.0, 0.0) if self._accept("s") else exponent

    def _dead_time(self, exponent: _Ratio) -> _Ratio:
        if len(exponent.num) > 2 or exponent.num[-1] or len(exponent.den) > 1 or exponent.delay:
            self._fail("the exponential before this must be a dead time, a multiple of s")
        return _Ratio.of(1.0, delay=float(-exponent.num[0] / exponent.den[0]))


def format_model(model: Model, digits: int = 4) -> str:
    """The model in time constants, as text that `parse_model` reads."""
    top_gain, top = _factors(model.num, digits)
    bottom_gain, bottom = _factors(model.den, digits, are_poles=True)
    gain = f"{top_gain / bottom_gain:.{digits}g}"
    dead_time = f"exp({_polynomial([-model.delay, 0], digits)})" if model.delay else ""
    rest = " ".join(filter(None, ["".join(top), dead_time]))
    text = gain.removesuffix("1") + rest if rest and gain in ("1", "-1") else f"{gain} {rest}".strip()
    if not bottom:
        return text
    return f"{text}/{bottom[0]}" if len(bottom) == 1 else f"{text}/({''.join(bottom)})"


def _factors(
    coefficients: tuple[float, ...], digits: int, *, are_poles: bool = False
) -> tuple[float, list[str]]:
    """The gain and the factors of a polynomial. Each factor ends in 1, or in -1 for an unstable real pole."""
    core = np.trim_zeros(np.array(coefficients), "b")
    integrators = len(coefficients) - len(core)
    gain, factors = float(core[-1]), [_raised("s", integrators)] if integrators else []
    with np.errstate(all="ignore"):
        if not np.isfinite(core / core[0]).all():
            return 1.0, [f"({_polynomial(list(coefficients), digits)})"]
    for root, count in _distinct_roots(core):
        if root.imag:
            factor = [1 / abs(root) ** 2, round(-2 * root.real / abs(root), 12) / abs(root), 1.0]
        elif are_poles:
            factor = [1 / abs(root), -math.copysign(1, root.real)]
        else:  # so that the leading number keeps the sign of the process gain
            factor = [-1 / root.real, 1.0]
        gain *= factor[-1] ** count
        factors.append(_raised(f"({_polynomial(factor, digits)})", count))
    return gain, factors


def _distinct_roots(core: Polynomial) -> list[tuple[complex, int]]:
    """Slowest first, each with how often it occurs, and only one of each complex pair."""
    roots = sorted(np.roots(core).astype(complex), key=abs)
    groups: list[list[complex]] = []
    for root in roots:
        near = (group for group in groups if abs(root - group[0]) < REPEATED_ROOT_SPREAD * abs(root))
        if group := next(near, None):
            group.append(root)
        else:
            groups.append([root])
    merged = [np.mean(group) for group in groups for _ in group]
    if not np.allclose(core[0] * np.poly(merged), core, rtol=1e-7, atol=0):
        groups = [[root] for root in roots]
    centres = [(complex(np.mean(group)), len(group)) for group in groups]
    cleaned = [
        (root if abs(root.imag) > 1e-7 * abs(root) else root.real + 0j, count) for root, count in centres
    ]
    return [(root, count) for root, count in cleaned if root.imag >= 0]


def _raised(base: str, power: int) -> str:
    return base if power == 1 else f"{base}^{power}"


def _polynomial(coefficients: list[float], digits: int) -> str:
    terms = []
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        size = f"{abs(value):.{digits}g}"
        term = ("" if size == "1" else size) + _raised("s", power) if power else size
        terms += ["-" if value < 0 else "+", term] if value else []
    return terms[0].strip("+") + " ".join(terms[1:])
