"""Quantities with units, as people type them."""

import math
import re

from synth.data.errors import refusal

# The power of ten of each SI prefix, with the spellings of micro and kilo that keyboards give.
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3,
             "M": 6, "G": 9, "T": 12}  # fmt: skip
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d{1,3}))?\s*(\S*)")


def parse_quantity(text: str, unit: str) -> float:
    """A number with an optional SI prefix and unit, in the base unit.

    >>> parse_quantity("2.2 pF", "F")
    2.2e-12
    """
    match = _QUANTITY.fullmatch(text.strip())
    if match:
        prefix = match[3]
        if prefix.lower().endswith(unit.lower()):
            prefix = prefix[: len(prefix) - len(unit)]
        if unit == "Hz":  # Nobody means millihertz.
            prefix = prefix.upper()
        if prefix in _PREFIXES:
            value = float(f"{match[1]}e{int(match[2] or 0) + _PREFIXES[prefix]}")
            if math.isfinite(value):
                return value
    example = "1.95GHz, 60 MHz or 1e9" if unit == "Hz" else f"2.2n{unit} or 2.2e-9"
    cause, advice = "{text!r} is not a value in {unit}", "Write it as {example}, with a decimal point."
    raise refusal("not-a-quantity", cause, advice, text=text, unit=unit, example=example)


def parse_frequency(text: str) -> float:
    """A frequency in hertz.

    >>> parse_frequency("1.95GHz")
    1950000000.0
    """
    return parse_quantity(text, "Hz")
