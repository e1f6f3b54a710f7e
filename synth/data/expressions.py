"""SPICE's numbers and expressions, as ngspice, LTspice, PSpice and HSPICE write them.

An expression gives a number, or a `Signal` if it depends on the circuit's voltages and currents or on the
frequency. What those simulators read differently from each other is refused. All text is in lower case.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from synth.data.errors import InputError, refusal

# The longer scale factors come first, so that "meg" is not read as "m". LTspice writes the micro sign, and
# some editors the Greek letter. "r" is the point in a resistor's code, such as 4r7.
_SCALES = {"meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
_SCALES |= {"μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "r": 1.0, "": 1.0}
_SCALE = "|".join(filter(None, _SCALES))
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?{_DIGITS})({_SCALE}|)([a-zω]*)")  # Letters after the scale are a unit.
_CODE = re.compile(rf"([-+]?\d+)({_SCALE})(\d+)[a-zω]*")  # 4k7
_DISPUTED = ("a", "af", "ah", "x")  # Atto and mega to some simulators, and nothing to others.

_PROBE = r"[vi]\s*\(\s*[^\s(),]+(?:\s*,\s*[^\s(),]+)?\s*\)"
_TOKEN = re.compile(rf"{_PROBE}|{_DIGITS}[\w.]*|\w+|\*\*|[<>=!]=|&&?|\|\|?|\S")
_CLOSING = {"(": ")", "{": "}", "'": "'", '"': '"'}
_LEVELS = (("||", "|"), ("&&", "&"), ("==", "!="), ("<", ">", "<=", ">="), ("+", "-"), ("*", "/", "%"))
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}


def _power(base: float, exponent: float) -> float:
    if base < 0 and exponent % 2:  # ngspice drops the sign, and LTspice keeps it.
        raise ValueError
    return math.pow(base, exponent)


_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "%": math.fmod,
    "**": _power, "^": _power, "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt,
    "<=": operator.le, ">=": operator.ge,
    "&&": lambda x, y: bool(x and y), "||": lambda x, y: bool(x or y),
}  # fmt: skip
_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh floor ceil"
_FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _MATH.split()}
_FUNCTIONS |= {"ln": math.log, "abs": abs, "min": min, "max": max, "pow": math.pow, "int": math.trunc}
_FUNCTIONS |= {"nint": round, "sgn": lambda x: (x > 0) - (x < 0), "u": lambda x: x > 0}
# Functions that are written with those above, so that they serve for a signal too.
_DERIVED = {
    "limit": (("x", "y", "z"), "max(min(x, y), min(max(x, y), z))"),
    "pwr": (("x", "y"), "pow(abs(x), y)"),
    "pwrs": (("x", "y"), "sgn(x) * pow(abs(x), y)"),
    "round": (("x",), "sgn(x) * floor(abs(x) + 0.5)"),
    "hypot": (("x", "y"), "sqrt(x * x + y * y)"),
    "uramp": (("x",), "max(x, 0)"),
    "arctan": (("x",), "atan(x)"),
    "sqr": (("x",), "x * x"),
}


@dataclass(frozen=True)
class Signal:
    """A value that only a simulator can work out.

    `text` is for ngspice, with the name of each net and source in braces. A signal that is linear has
    `terms`: the factor of each ("v", net), of each ("i", source) and of `CONSTANT`.
    """

    text: str
    terms: Mapping[tuple[str, str], float] | None = None

    @staticmethod
    def of(kind: str, name: str) -> "Signal":
        """The voltage "v" of a net, or the current "i" of a source."""
        return Signal(f"{kind}({{{name}}})", {(kind, name): 1.0})


CONSTANT = ("", "")
Value: TypeAlias = float | Signal
Function: TypeAlias = tuple[Sequence[str], str]  # The names of its arguments, and its expression.


class Names(Protocol):
    """What the names in an expression stand for."""

    caret_is_power: bool

    def parameter(self, name: str) -> Value:
        """The value of a parameter. One that is not defined is refused."""

    def function(self, name: str) -> Function | None:
        """A function of the user's, if there is one."""

    def probe(self, kind: str, name: str) -> Value:
        """The voltage "v" of a net, or the current "i" of a source."""


class _Node(NamedTuple):
    """A number, a name or a probe, or else an operator or a function with its operands."""

    word: str
    operands: "tuple[_Node, ...] | None" = None


def number(text: str) -> float | None:
    """The value of a number with any scale factor and unit, or None if the text is no number.

    >>> [number(text) for text in ("4k7", "0u1", "2.2meg", "50ohm", "1m", "1,5")]
    [4700.0, 1e-07, 2200000.0, 50.0, 0.001, None]
    """
    if code := _CODE.fullmatch(text):
        return _finite(float(f"{code[1]}.{code[3]}") * _SCALES[code[2]], text)
    if not (plain := _NUMBER.fullmatch(text)):
        return None
    if not plain[2] and plain[3] in _DISPUTED:
        cause, advice = (
            "simulators differ on the scale of {text!q}",
            "Write it with an exponent, as in 1e-18.",
        )
        raise refusal("disputed-scale", cause, advice, text=text)
    return _finite(float(plain[1]) * _SCALES[plain[2]], text)


def evaluate(text: str, names: Names) -> Value:
    """The value of an expression, bare or in braces or quotes."""
    if (plain := number(text)) is not None:
        return plain
    try:
        value = _value(_parse(text), names, {})
    except InputError:
        raise
    except RecursionError:
        cause, advice = "{text!q} depends on itself, or is nested too deeply", "Correct its definition."
        raise refusal("circular-parameter", cause, advice, text=text) from None
    except (ArithmeticError, ValueError, TypeError):
        value = math.nan
    return value if isinstance(value, Signal) else _finite(value, text)


def combine(sign: str, left: Value, right: Value) -> Value:
    """The result of an operator."""
    if not isinstance(left, Signal) and not isinstance(right, Signal):
        return float(_OPERATORS[sign](left, right))
    text = f"({as_signal(left).text} {sign} {as_signal(right).text})"
    first, second = as_signal(left).terms, as_signal(right).terms
    if first is None or second is None:
        return Signal(text)
    apply = _OPERATORS[sign]
    if sign in ("+", "-"):
        return Signal(text, {x: apply(first.get(x, 0), second.get(x, 0)) for x in {**first, **second}})
    if sign in ("*", "/") and not isinstance(right, Signal):
        return Signal(text, {x: apply(factor, right) for x, factor in first.items()})
    if sign == "*" and not isinstance(left, Signal):
        return combine(sign, right, left)
    return Signal(text)


def as_signal(value: Value) -> Signal:
    """A signal, or a number as a signal that is constant."""
    return value if isinstance(value, Signal) else Signal(f"({value!r})", {CONSTANT: value})


def _finite(value: float, text: str) -> float:
    if not math.isfinite(value):
        cause = "{text!q} has no finite value that simulators agree on"
        advice = "Look for a division by zero, a root or power of a negative number, or a wrong argument."
        raise refusal("no-value", cause, advice, text=text)
    return value


def _value(node: _Node, names: Names, arguments: Mapping[str, Value]) -> Value:
    word, operands = node
    if operands is None:
        return arguments[word] if word in arguments else _leaf(word, names)
    if word == "if" and len(operands) == 3:  # The branch that is not taken need have no value.
        test = _value(operands[0], names, arguments)
        if not isinstance(test, Signal):
            return _value(operands[1 if test else 2], names, arguments)
    values = [_value(operand, names, arguments) for operand in operands]
    if word == "^" and not names.caret_is_power:
        raise refusal(
            "disputed-caret", "in LTspice ^ is an exclusive or, not a power", "Write ** for a power."
        )
    if word in _OPERATORS:
        return combine(word, *values)
    if function := names.function(word) or _DERIVED.get(word):
        return _value(_parse(function[1]), names, dict(zip(function[0], values, strict=True)))
    return _built_in(word, values)


def _leaf(word: str, names: Names) -> Value:
    if word.endswith(")"):
        kind, first, *second = re.findall(r"[^\s(),]+", word)
        signal = names.probe(kind, first)
        return combine("-", signal, names.probe(kind, second[0])) if second else signal
    value = number(word)
    return names.parameter(word) if value is None else value


def _built_in(name: str, values: Sequence[Value]) -> Value:
    if name not in (*_FUNCTIONS, "if", "table"):
        cause, advice = "the function {name!q} is not known", "Define it with .func, or write the value."
        raise refusal("unknown-function", cause, advice, name=name)
    numbers = [value for value in values if not isinstance(value, Signal)]
    texts = [as_signal(value).text for value in values]
    if name == "table":
        across, up = np.reshape(np.array(values[1:], float), (-1, 2)).T
        if not (np.diff(across) > 0).all():
            raise ValueError
        if len(numbers) == len(values):
            return float(np.interp(numbers[0], across, up))
        points = ", ".join(map(repr, numbers))
        return Signal(f"pwl(min(max({texts[0]}, {numbers[0]!r}), {numbers[-2]!r}), {points})")
    if name == "if":
        test, yes, no = texts
        return Signal(f"({test} ? {yes} : {no})")
    if len(numbers) == len(values):
        return float(_FUNCTIONS[name](*numbers))
    return Signal(f"{name}({', '.join(texts)})")


@lru_cache(maxsize=4096)  # A subcircuit's expressions are worked out again for each of its instances.
def _parse(text: str) -> _Node:
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("")
    return node


class _Parser:
    """Recursive descent, with C's precedence. A power binds tighter than a sign."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, ["", *reversed(_TOKEN.findall(text))]

    def take(self, *choices: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in choices else ""

    def expect(self, token: str) -> None:
        if self.tokens[-1] != token:
            raise self.fault()
        self.take(token)

    def fault(self) -> InputError:
        cause, advice = "{text!q} cannot be read as a value", "Check its digits, signs and brackets."
        return refusal("bad-value", cause, advice, text=self.text)

    def expression(self) -> _Node:
        test = self.binary(0)
        if not self.take("?"):
            return test
        yes = self.expression()
        self.expect(":")
        return _Node("if", (test, yes, self.expression()))

    def binary(self, level: int) -> _Node:
        left = self.signed()
        while (binding := _BINDING.get(self.tokens[-1], -1)) >= level:
            sign = self.tokens.pop()
            left = _Node(sign * 2 if sign in ("&", "|") else sign, (left, self.binary(binding + 1)))
        return left

    def signed(self, *, is_exponent: bool = False) -> _Node:
        """Simulators group a chain of powers from different ends, so none is read."""
        if sign := self.take("-", "+", "!"):
            return _Node("==" if sign == "!" else sign, (_Node("0"), self.signed(is_exponent=is_exponent)))
        base = self.operand()
        sign = "" if is_exponent else self.take("**", "^")
        return _Node(sign, (base, self.signed(is_exponent=True))) if sign else base

    def operand(self) -> _Node:
        if bracket := self.take(*_CLOSING):
            inner = self.expression()
            self.expect(_CLOSING[bracket])
            return inner
        word = self.tokens[-1]
        if not (word.isidentifier() or re.fullmatch(_PROBE, word) or number(word) is not None):
            raise self.fault()
        self.tokens.pop()
        if not (word.isidentifier() and self.take("(")):
            return _Node(word)
        operands = [] if self.tokens[-1] == ")" else [self.expression()]
        while self.take(","):
            operands.append(self.expression())
        self.expect(")")
        return _Node(word, tuple(operands))
