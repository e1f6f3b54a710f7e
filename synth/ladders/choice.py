"""Which T(s) to design in: the simplest that the mask's pattern of bands allows, or the user's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from synth.data.errors import InputError
from synth.data.mask import FREQUENCY_RANGE, Mask
from synth.ladders.variable import KINDS, Variable

MAX_RESONANCES = 8  # Five pass bands; each arm then has nine parts.
_COINCIDENT = 1e-9  # Resonances relatively nearer than this leave too few digits in the parts.


@dataclass(frozen=True)
class Choice:
    """The variables to try, and whether their resonances may be moved."""

    variables: tuple[Variable, ...]
    adjustable: bool = False


def choose(
    mask: Mask,
    *,
    variable: str | None = None,
    f0: float | None = None,
    t_zeros: Sequence[float] = (),
    t_poles: Sequence[float] = (),
    bvd: Sequence[float] | None = None,
) -> Choice:
    """The variables that the options of `ladder` ask for."""
    listed = len(t_zeros) + len(t_poles) > 0
    if (variable is not None or f0 is not None) + listed + (bvd is not None) > 1:
        raise InputError(
            "T(s) is given in more than one way",
            "Use --variable and --f0, --t-zeros and --t-poles, or --bvd.",
        )
    if listed:
        return Choice((_from_singularities(t_zeros, t_poles),))
    if bvd is not None:
        impedance = _resonator(bvd)
        return Choice((impedance, impedance.inverse))
    found = _from_pattern(mask) if variable is None else _named(variable, mask)
    if f0 is None:  # A band-stop T is best centred on the stop bands, if their limits are alike.
        centred = [_named("bandstop", mask)] if found.kind == "bandstop" and variable is None else []
        return Choice((*centred, found), adjustable=bool(found.resonances))
    if len(found.resonances) != 1:
        raise InputError(f"a {found.kind} T(s) has no single centre", "Leave --f0 out.")
    return Choice((_checked(found.zero_at_dc, [f0]),))


def cutoffs(mask: Mask) -> tuple[bool, list[float]]:
    """Whether the mask starts by passing, and each pass edge that faces a stop band, rising."""
    apart = [
        stop
        for stop in mask.stops
        if not any(kept.low <= stop.low and stop.high <= kept.high for kept in mask.passes)
    ]
    bands = sorted([*mask.passes, *apart], key=lambda band: (band.low, band.high))
    runs = [list(run) for _, run in groupby(bands, key=lambda band: band.kind)]
    edges = [
        max(band.high for band in below) if below[0].kind == "pass" else above[0].low
        for below, above in pairwise(runs)
    ]
    return bands[0].kind == "pass", edges


def _from_pattern(mask: Mask) -> Variable:
    """A zero for each run of pass bands, and a pole for each run of stop bands."""
    starts_passing, edges = cutoffs(mask)
    if not edges or any(low >= high for low, high in pairwise([0, *edges, math.inf])):
        raise InputError("the pass and stop bands do not take turns", "Part them, or give --variable.")
    _check_size(len(edges) - 1)
    return _checked(starts_passing, Variable.through(starts_passing, edges).resonances)


def _named(name: str, mask: Mask) -> Variable:
    if (shape := KINDS.get(str(name).lower().replace("-", ""))) is None:
        raise InputError(f"{name!r} is not a kind of T(s)", f"Choose one of {', '.join(KINDS)}.")
    zero_at_dc, resonant = shape
    if not resonant:
        return Variable(zero_at_dc)
    central = mask.stops if zero_at_dc else mask.passes
    edges = [f for band in central for f in (band.low, band.high) if 0 < f < math.inf] or mask.edges or [1.0]
    return Variable(zero_at_dc, (math.sqrt(min(edges) * max(edges)),))


def _from_singularities(zeros: Sequence[float], poles: Sequence[float]) -> Variable:
    points = sorted([*((float(f), True) for f in zeros), *((float(f), False) for f in poles)])
    if any(a[1] == b[1] or a[0] == b[0] for a, b in pairwise(points)):
        raise InputError(
            "the zeros and poles of T(s) do not alternate",
            "A lossless one-port has a pole between two zeros.",
        )
    first, is_zero = points[0]
    return _checked(is_zero == (first == 0), [f for f, _ in points if f not in (0, math.inf)])


def _resonator(model: Sequence[float]) -> Variable:
    """The impedance of C0 across Lm and Cm in series."""
    if len(model) != 3 or not all(0 < value < math.inf for value in model):
        raise InputError("the resonator is unusable", "Give positive Lm, Cm and C0, as --bvd=10mH,25fF,5pF.")
    inductance, motional, static = model
    series = 1 / (2 * math.pi * math.sqrt(inductance)) / math.sqrt(motional)
    return _checked(False, [series, series * math.sqrt(1 + motional / static)])


def _checked(zero_at_dc: bool, resonances: Sequence[float]) -> Variable:
    _check_size(len(resonances))
    lowest, highest = FREQUENCY_RANGE
    if not all(lowest <= f <= highest for f in resonances):
        raise InputError("T(s) resonates out of range", f"Keep it within {lowest:g} to {highest:g} Hz.")
    if any(high < low * (1 + _COINCIDENT) for low, high in pairwise(resonances)):
        raise InputError("a zero and a pole of T(s) all but coincide", "Move them, or the bands, apart.")
    return Variable(zero_at_dc, tuple(map(float, resonances)))


def _check_size(resonances: int) -> None:
    if resonances > MAX_RESONANCES:
        raise InputError(
            f"T(s) would have {resonances} resonances, and the limit is {MAX_RESONANCES}",
            "Alternate less often between passing and stopping.",
        )
