"""From a filter in any of its forms to its lattice."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from synth.darlington.sources import Source
from synth.data.arrays import rms
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.progress import Progress, silent
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.lattices.inputs import from_coefficients, from_roots, from_sos
from synth.lattices.mapping import map_to_z
from synth.lattices.result import Lattice, checked_lattice
from synth.lattices.richards import extract_sections
from synth.lattices.sources import MEASURED_GAIN, Target, target_of
from synth.lattices.transfer import Transfer

HEADROOM = 1.01  # Near 1, the pass band is least sensitive to rounding; at 1 the factorisation is singular.
SAMPLE_RATES = (1e-6, 1e18)
_HEADROOMS = (1.000001, 1e3)
_PEAKS = (1e-150, 1e150)  # Whose squares are doubles.
_DATA_LIMIT, _MODEL_LIMIT = 1e-2, 1e-3
_SHARE_OF_LIMIT = 0.3  # What the mapping to z aims for, of a limit that is given.


def lattice(
    source: Source | Lattice | None = None,
    *,
    sos: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    gain: complex | None = None,
    numerator: ArrayLike | None = None,
    denominator: ArrayLike | None = None,
    analog: bool = False,
    sample_rate: float | None = None,
    order: int | None = None,
    limit: float | None = None,
    headroom: float = HEADROOM,
    progress: Progress = silent,
) -> Lattice:
    """The minimal, computable lattice of a stable H(z), which may be complex and have its zeros anywhere.

    With M = `headroom` max|H|, H/M is the transmission of a lossless two-port whose reflection S has
    |S|² = 1 − |H/M|². Richards' function takes one section from S at each zero of H, and leaves a constant.

    Give H in one of four ways:

    - `sos`: rows of b0, b1, b2, a0, a1, a2.
    - `zeros`, `poles` and `gain`: H = gain Π(z − zeros) / Π(z − poles). With `analog`, they are in rad/s,
      and s = 2 `sample_rate` (z − 1)/(z + 1).
    - `numerator` and `denominator`: the coefficients of 1, 1/z, 1/z², …
    - `source`: a sweep, a coupling matrix or a rational model. H follows its S21 at the same frequencies,
      to an rms error of `limit` times the peak. A sweep is fitted with `order` poles, or as many as it needs.
      A lattice is returned as it is.

    >>> smoother = lattice(numerator=[1, 1], denominator=[1, -0.5])
    >>> smoother.delays, smoother.filter([1, 0, 0, 0]).round(12).tolist()
    (1, [1.0, 1.5, 0.75, 0.375])
    """
    forms = [(source,), (sos,), (zeros, poles, gain), (numerator, denominator)]
    given = [any(part is not None for part in form) for form in forms]
    if sum(given) != 1:
        cause = "the filter is given in more than one way" if any(given) else "no filter is given"
        cure = "Give one of: a sweep or model; sos; zeros, poles and gain; numerator and denominator."
        raise InputError(cause, cure)
    check_range("sample rate", sample_rate, SAMPLE_RATES)
    check_range("headroom", headroom, _HEADROOMS)
    check_range("limit", limit, (np.finfo(float).eps, 1))
    if analog and not (given[2] and sample_rate):
        raise InputError("analog needs zeros and poles, and a sample rate", "Give those, or leave it out.")
    if isinstance(source, Lattice):
        if (sample_rate, order, limit, headroom) != (None, None, None, HEADROOM):
            raise InputError("this lattice is already made", "Leave out the options that shape a new one.")
        return source
    if source is not None:
        return _following(target_of(source, order, progress), sample_rate, limit, headroom)
    if order is not None or limit is not None:
        raise InputError("an order or a limit applies only to a sweep or a model", "Leave it out.")
    with np.errstate(all="ignore"):
        if sos is not None:
            transfer = from_sos(sos)
        elif given[2]:
            rate = sample_rate if analog else None
            transfer = from_roots(_or(zeros, ()), _or(poles, ()), _or(gain, 1), rate)
        else:
            transfer = from_coefficients(_or(numerator, 1), _or(denominator, 1))
    return _realised(transfer, sample_rate or 1.0, headroom)


def check_range(name: str, value: float | None, bounds: tuple[float, float]) -> None:
    """Refuse an option that is given and lies outside its bounds."""
    if value is not None and not bounds[0] <= value <= bounds[1]:
        raise InputError(f"the {name} is {value:g}", f"Give a value from {bounds[0]:.7g} to {bounds[1]:g}.")


def _or(given: ArrayLike | None, default: ArrayLike) -> ArrayLike:
    return default if given is None else given


def _realised(transfer: Transfer, sample_rate: float, headroom: float) -> Lattice:
    with np.errstate(all="ignore"):
        peak = transfer.peak()
    if not _PEAKS[0] < peak < _PEAKS[1]:
        raise InputError(f"the peak of |H| is out of range, at {peak:.3g}", "Scale the filter's gain.")
    return checked_lattice(extract_sections(transfer, headroom * peak), transfer, float(sample_rate))


def _following(target: Target, sample_rate: float | None, limit: float | None, headroom: float) -> Lattice:
    analogue = target.analogue._replace(goal=_SHARE_OF_LIMIT * limit) if limit else target.analogue
    transfer, rate = map_to_z(analogue, sample_rate)
    found, peak = _realised(transfer, rate, headroom), abs(target.response).max()
    measured = target.kind == "data"
    advice = "Try another order or a higher sample rate." if measured else "Try a higher sample rate."
    check = Check(
        f"lattice against {target.kind}",
        float(rms(found.response(target.frequency) - target.response) / peak),
        limit or (_DATA_LIMIT if measured else _MODEL_LIMIT),
        "rms |ΔH| / peak",
        advice,
    )
    return replace(
        found,
        span=target.analogue.span,
        checks=(*found.checks, *target.checks, check),
        notes=(*target.notes, _span_note(target.analogue.span, transfer.peak() / peak)),
        _reference=Sweep(target.frequency, target.response[:, None, None]),
    )


def _span_note(span: tuple[float, float], excess: float) -> str:
    low, high = (format_quantity(edge, "Hz") for edge in span)
    note = f"The lattice follows the analogue response from {low} to {high} only."
    if excess > MEASURED_GAIN:
        note += f" Its peak is {20 * math.log10(excess):.3g} dB higher, outside that span."
    return note
