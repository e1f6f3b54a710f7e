"""Text for a console, or a pipe, whose code page lacks the field's symbols, as most on Windows do."""

import codecs
import io
import re
import unicodedata
from typing import TextIO

_HANDLER = "synth.spell"  # The name by which the codecs know the error handler below.
_SPELLINGS = {
    "µ": "u", "μ": "u", "Δ": "d", "°": "deg", "±": "+/-", "∓": "-/+", "×": "x", "·": "*", "∞": "inf",
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "√": "sqrt", "→": "->", "←": "<-", "…": "...", "✓": "ok",
    "−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "′": "'", "²": "^2", "³": "^3", "ᵀ": "^T", "ᴴ": "^H",
    "\N{OHM SIGN}": "ohm",
}  # fmt: skip
# What stands before an Ω that is the unit: a number with any prefix, or the bracket of a column's heading.
# Any other Ω is the normalised frequency.
_BEFORE_OHM = re.compile(r"(?:[\d∞] ?[fpnµmkMGT]?|\w \([fpnµmkMGT]?)$")


def spell_missing(stream: TextIO) -> None:
    """Make a stream spell out each symbol that its encoding lacks."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=_HANDLER)


def spelled(text: str, encoding: str) -> str:
    """Text as such a stream shows it. A table needs that first, to measure its columns.

    >>> spelled("4.7 µH and 50 Ω, for |Ω| ≤ 3", "ascii")
    '4.7 uH and 50 ohm, for |Omega| <= 3'
    """
    return text.encode(encoding, _HANDLER).decode(encoding)


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    before, symbol = error.object[: error.start], error.object[error.start]
    if symbol == "Ω" and _BEFORE_OHM.search(before):
        word = "ohm"
    elif symbol in _SPELLINGS:
        word = _SPELLINGS[symbol]
    elif greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(symbol, "")):
        word = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    else:  # An index becomes a plain digit. A letter of a user's name is escaped, so that none is lost.
        word = unicodedata.normalize("NFKC", symbol).encode("ascii", "backslashreplace").decode()
    return word, error.start + 1


codecs.register_error(_HANDLER, _spell)
