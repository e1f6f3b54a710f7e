"""Counts, quantities and users' text, as they stand in a sentence."""

import math
from collections.abc import Iterable
from itertools import islice

_SYMBOLS = dict(zip(range(-15, 13, 3), ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))


def counted(count: int, thing: str) -> str:
    """A number with its noun.

    >>> counted(1, "path"), counted(2000, "path")
    ('1 path', '2,000 paths')
    """
    return f"{count:,} {thing}{'s' * (count != 1)}"


def abridged(names: Iterable[str], most: int) -> list[str]:
    """The first names of a list, and an ellipsis if there are more.

    >>> abridged("abc", 2), abridged("ab", 2)
    (['a', 'b', '…'], ['a', 'b'])
    """
    first = list(islice(names, most + 1))
    return first[:most] + ["…"] * (len(first) > most)


def quoted(text: object, most: int = 40) -> str:
    """A piece of a user's file, short and escaped, for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= most else shown[:most] + "…")


def format_quantity(value: float, unit: str, digits: int = 6) -> str:
    """A value with the SI prefix that suits it.

    >>> format_quantity(1.95e9, "Hz")
    '1.95 GHz'
    """
    scale, prefix = si_prefix(float(f"{value:.{digits}g}"))
    return f"{value / scale:.{digits}g} {prefix}{unit}"


def si_prefix(value: float) -> tuple[float, str]:
    """The power of a thousand that suits a value, and its symbol."""
    if value == 0 or not math.isfinite(value):
        return 1.0, ""
    power = min(max(3 * math.floor(math.log10(abs(value)) / 3), -15), 12)
    return 10.0**power, _SYMBOLS[power]
