"""How much each value of a sweep counts in a fit."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, rms
from synth.data.errors import InputError
from synth.data.sweep import Sweep
from synth.data.units import parse_frequency

Weights: TypeAlias = "str | ArrayLike | None"
_RELATIVE_FLOOR = 1e-3  # Below −60 dB the weight stops rising, or the noise in every null would rule the fit.


def weight_table(sweep: Sweep, weights: Weights) -> Array:
    """The weights as (sample, entry), or as one column. They leave the rms of the data as it is."""
    points = len(sweep.frequency)
    if weights is None:
        return np.ones((points, 1))
    table = _checked(sweep, _described(sweep, weights) if isinstance(weights, str) else weights)
    table = table.reshape(points, -1) / table.max()
    weighted = rms(table * sweep.s.reshape(points, -1))
    return table * (rms(sweep.s) / weighted if weighted else 1)


def _described(sweep: Sweep, text: str) -> Array:
    if text.strip().lower() == "relative":
        return 1 / np.hypot(abs(sweep.s), _RELATIVE_FLOOR)
    weights = np.ones(len(sweep.frequency))
    for band in text.split(","):
        low, high, weight = _band(band)
        inside = (sweep.frequency >= low) & (sweep.frequency <= high)
        if not inside.any():
            raise sweep.refusal(f"no point lies in the band {band!r}", "Give a band inside the sweep.")
        weights[inside] = weight
    return weights


def _band(text: str) -> tuple[float, float, float]:
    try:
        low, high, weight = text.split(":")
        return parse_frequency(low), np.inf if high.strip() == "inf" else parse_frequency(high), float(weight)
    except ValueError:
        cure = "Write relative, or bands as LO:HI:WEIGHT, such as 1.9GHz:2GHz:10,2.1GHz:inf:0."
        raise InputError(f"the weights cannot be {text!r}", cure) from None


def _checked(sweep: Sweep, weights: ArrayLike) -> Array:
    cure = "Give one real number for each frequency, or for each value of S."
    try:
        table = np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("the weights are not an array of real numbers", cure) from None
    if table.shape not in (sweep.frequency.shape, sweep.s.shape):
        raise InputError(f"the weights have the shape {table.shape}, and S has {sweep.s.shape}", cure)
    if not (np.isfinite(table) & (table >= 0)).all() or not table.any(axis=0).all():
        raise InputError(
            "the weights are negative, not finite, or zero at every frequency",
            "Give finite weights of zero or more, with some above zero for each entry of S.",
        )
    return table
