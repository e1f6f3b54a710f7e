"""The inputs that are accepted. Each largest size is well above real use, and bounds the time and memory."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from os import PathLike

from synth.data.errors import refusal

MAX_FILE_BYTES = 256 * 2**20  # A four-port sweep of 100,001 points is about 60 MiB.
MAX_STORED_BYTES = 32 * 2**20  # JSON takes up to thirty times its size once parsed.
MAX_LINES = 5_000_000  # Blank lines cost time, though they hardly add to the size.
MAX_CELLS = 10_000_000  # Of a table, whose cells are each held as a string.
MAX_VALUES = 40_000_000  # Numbers in a sweep, of eight bytes each.
MAX_POINTS = 1_000_000  # Analysers stop near 200,000.
MAX_SWEEPS = 10_000  # In one file, as a parametric study writes them.
MAX_PORTS = 128  # A point then holds 16,384 values.
MAX_ORDER = 100  # Built filters stop near 20.

_Path = str | PathLike[str] | None


def check_order(order: int, *, path: _Path = None) -> None:
    """Refuse an order that is not a whole number from 1 to `MAX_ORDER`."""
    if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= order <= MAX_ORDER:
        cause, advice = "the order is {order}", "Give a whole number from 1 to {most}."
        raise refusal("bad-order", cause, advice, order=order, most=MAX_ORDER, path=path)


def check_limit(limit: float) -> None:
    """Refuse a limit on an error that is not a positive number."""
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 < limit < math.inf:
        advice = "Give a positive error in S, such as 0.01."
        raise refusal("bad-limit", "the limit is {limit}", advice, limit=limit)


def check_choice(word: object, choices: Collection[str], kind: str) -> None:
    """Refuse a word that is not among the choices. `kind` says what they are, as in 'a method'."""
    if word not in list(choices):
        cause, advice = "{word!r} is not {kind}", "Choose one of {choices}."
        raise refusal("unknown-choice", cause, advice, word=word, kind=kind, choices=list(choices))


def check_count(count: int, most: int, things: str, advice: str, *, path: _Path = None) -> None:
    """Refuse a file that holds more than `most` of something."""
    if count > most:
        cause = "the file has {count:,} {things}, and the limit is {most:,}"
        raise refusal(
            "too-many", cause, "{advice}", count=count, things=things, most=most, advice=advice, path=path
        )


def check_size(*, ports: int = 1, points: int = 1) -> None:
    """Refuse a sweep with too many ports or points."""
    check_count(ports, MAX_PORTS, "ports", "Export only the ports that you need.")
    check_count(points, MAX_POINTS, "points", "Save the sweep with fewer points.")
