"""Numbers as programs, spreadsheets and people write them."""

import cmath
import re

from synth.data.errors import InputError
from synth.data.wording import quoted

# Typeset minus signs and spaces, and the full-width signs of East Asian keyboards.
_PLAIN = dict.fromkeys("−–‐‑－", "-") | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
_PLAIN |= {"，": ",", "；": ";", "．": ".", "＋": "+"}
_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[ed][-+]?\d++)?+"
_NUMBER = re.compile(rf"[-+]?{_REAL}|(?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL}\*?[ij]")
_STARTS_AS_NUMBER = re.compile(
    r"[-+(]*[.,]?\d|[-+]?(?:nan|inf|infinity|n/a|na|null)$|#(?:[a-z/0]+[!?]|n/a)", re.IGNORECASE
)


def plain_signs(text: str) -> str:
    """The text with typeset minus signs and spaces turned into plain ones."""
    if not text.isascii():
        for typeset, plain in _PLAIN.items():
            text = text.replace(typeset, plain)
    return text


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, be it a spoilt one: this tells data from headings."""
    return bool(_STARTS_AS_NUMBER.match(plain_signs(cell)))


def to_number(cell: str, decimal: str = ".") -> complex | None:
    """The finite number that a cell spells, or None.

    >>> to_number("−1,5D+2", ","), to_number("(1 + 2i)"), to_number("nan")
    ((-150+0j), (1+2j), None)
    """
    text = plain_signs(cell).strip().lower()
    if decimal == ",":
        text = text.replace(",", ".")
    if text.endswith(("i", "j", ")")):
        if text.startswith("(") and text.endswith(("i)", "j)")):  # Without i or j, brackets may mean minus.
            text = text[1:-1]
        text = text.replace(" +", "+").replace("+ ", "+").replace(" -", "-").replace("- ", "-")
        text = text.replace("+-", "-")
    if not _NUMBER.fullmatch(text):
        return None
    value = complex(text.replace("d", "e").replace("i", "j").replace("*", ""))
    return value if cmath.isfinite(value) else None


def parse_complex(cell: str, decimal: str = ".", *, line: int | None = None) -> complex:
    """The number that a cell spells, or a refusal."""
    value = to_number(cell, decimal)
    if value is None:
        cause = f"{quoted(cell)} is not a finite number" if cell.strip() else "a number is missing"
        raise InputError(cause, "Write a plain number there, such as -1.25e-3.", line=line)
    return value


def parse_real(cell: str, decimal: str = ".", *, line: int | None = None) -> float:
    """The real number that a cell spells, or a refusal."""
    value = parse_complex(cell, decimal, line=line)
    if value.imag:
        raise InputError(f"{quoted(cell)} is complex", "Give a real number there.", line=line)
    return value.real
