"""The options of a design, checked."""

import math
from numbers import Integral, Real
from typing import Any

from synth.data.errors import InputError
from synth.data.mask import FREQUENCY_RANGE, Bands, Mask
from synth.ladders.building import SHARES, Plan
from synth.ladders.choice import cutoffs
from synth.ladders.search import MAX_ORDER
from synth.ladders.stock import SERIES, Stock

_OHMS = (1e-3, 1e7)
_ERRORS = (1e-15, 2.0)
_QUALITY = (1.0, math.inf)
_NARROWEST = 1e-7  # In a relatively narrower pass band, rounding the parts to 16 digits shows in the loss.


def design_mask(pass_bands: Bands, stop_bands: Bands) -> Mask:
    """A mask that leaves something to design."""
    mask = Mask.of(pass_bands, stop_bands)
    if not (mask.passes and mask.stops and mask.edges):
        raise InputError(
            "a ladder needs a pass band and a stop band beside it",
            "Give both, such as --pass=0:100MHz:0.1dB --stop=150MHz:inf:40dB.",
        )
    for band in mask.passes:
        if band.high < band.low * (1 + _NARROWEST):
            raise InputError(
                f"{band} is too narrow", f"Make it at least {_NARROWEST:g} of its frequency wide."
            )
    return mask


def check_orders(**orders: int | None) -> None:
    """Refuse an order that is given and is not a whole number from 1 to `MAX_ORDER`."""
    for name, order in orders.items():
        whole = isinstance(order, Integral) and not isinstance(order, bool)
        if order is not None and not (whole and 1 <= order <= MAX_ORDER):
            raise InputError(f"{flag(name)} is {order}", f"Give a whole number from 1 to {MAX_ORDER}.")


def check_fit(q_at: float | None, limit: float | None) -> None:
    """Refuse unusable options for a ladder from a sweep."""
    _number("q_at", q_at, FREQUENCY_RANGE, 1.0)
    _number("limit", limit, _ERRORS, 1.0)


def stock_of(
    mask: Mask, inductor_q: float | None, capacitor_q: float | None, q_at: float | None, e_series: str | None
) -> Stock:
    """The parts to build with. Q is taken by default at the geometric mean of the cutoff frequencies."""
    edges = [f for f in cutoffs(mask)[1] if 0 < f < math.inf] or mask.edges
    return Stock(
        _number("inductor_q", inductor_q, _QUALITY, math.inf),
        _number("capacitor_q", capacitor_q, _QUALITY, math.inf),
        _number("q_at", q_at, FREQUENCY_RANGE, math.sqrt(edges[0] * edges[-1])),
        _word("e_series", e_series, tuple(SERIES)),
    )


def plan_of(
    z0: float | None, load: float | str | None, first: str | None, margin_in: str | None, stock: Stock
) -> Plan:
    """The terminations and the form."""
    source = _number("z0", z0, _OHMS, 50.0)
    return Plan(
        source,
        None if load == "free" else _number("load", load, _OHMS, source),
        _word("first", first, ("series", "shunt")),
        _word("margin_in", margin_in, tuple(SHARES)) or "both",
        stock,
    )


def flag(name: str) -> str:
    """The command's flag for an argument of `ladder`."""
    return "--" + name.removesuffix("_bands").replace("_", "-")


def _number(name: str, value: Any, limits: tuple[float, float], default: float) -> float:
    if value is None:
        return default
    if not (isinstance(value, Real) and limits[0] <= float(value) <= limits[1]):
        raise InputError(f"{flag(name)} is {value}", f"Give a number from {limits[0]:g} to {limits[1]:g}.")
    return float(value)


def _word(name: str, value: str | None, choices: tuple[str, ...]) -> Any:
    matches = [choice for choice in choices if choice.lower() == str(value).lower()]
    if value is not None and not matches:
        raise InputError(f"{flag(name)} cannot be {value!r}", f"Choose one of {', '.join(choices)}.")
    return matches[0] if matches else None
