"""Generalised Chebyshev filters from a specification."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.budget import check_time_limit
from synth.coupling.chebyshev import chebyshev_transversal
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import normalise_signs, to_arrow, to_folded
from synth.coupling.solutions import solve_topology
from synth.coupling.structure import forcing_steps, skipped_resonators
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError
from synth.data.limits import check_order
from synth.data.progress import Progress, silent

RETURN_LOSS_RANGE = (0.01, 120.0)  # dB. Outside it, double precision cannot hold the ripple.
_SAME_ZERO = 1e-9  # How closely two zeros must match to count as a pair.
_FAR_ZERO = 1e3  # A zero beyond this Ω changes nothing near the band.
_ROUNDING = 1e-13  # What the rotations leave in an entry that is zero by theory.


class Design(CouplingMatrix):
    """A designed matrix, with the `alternatives` of its topology that have the same response, best first.

    `notes` says so if there are any, or a continuum of them, and how sure their number is.
    """

    alternatives: tuple[CouplingMatrix, ...] = ()
    notes: tuple[str, ...] = ()


def design(
    *,
    order: int,
    return_loss: float,
    f0: float,
    bw: float,
    zeros_at: Iterable[complex] = (),
    topology: Topology | str = "folded",
    unloaded_q: ArrayLike = np.inf,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> Design:
    """The filter whose return loss, in dB, ripples evenly over the band, with the given transmission zeros.

    |S21|² = 1/(1 + e² C²), where C(Ω) = cosh Σ arcosh((Ω − 1/Ωk)/(1 − Ω/Ωk)) and e² = 1/(10^(RL/10) − 1).

    `zeros_at` holds up to `order` normalised frequencies Ωk. Real ones lie outside ±1. Complex ones, which
    flatten the group delay, come in conjugate pairs: (0.8j, -0.8j) is the pair at s = ±0.8. `unloaded_q`
    is given to the finished design, which is not predistorted for it. Where the topology has several
    solutions, the result is the first in the ranking of `solve_topology`, and holds the others.

    >>> m = design(order=4, return_loss=22, f0=1e9, bw=20e6, zeros_at=[1.3217, 1.8082])
    >>> m.values[2].round(4).tolist()
    [0.0, 0.9599, -0.1439, 0.2862, 0.7742, 0.0]
    """
    check_order(order)
    check_time_limit(time_limit)
    band, wanted = Band(f0, bw), Topology.parse(topology, order)
    low, high = RETURN_LOSS_RANGE
    if not low <= return_loss <= high:
        raise InputError(
            f"the return loss is {return_loss:g} dB", f"Give {low:g} to {high:g} dB; 20 dB is usual."
        )
    zeros = _checked_zeros(zeros_at, order)
    _refuse_hertz(zeros, band)
    folded = _clear(to_folded(chebyshev_transversal(order, return_loss, zeros)), zeros)
    found, notes = _realise(CouplingMatrix(folded, band.f0, band.bw), wanted, zeros, time_limit, progress)
    solutions = [CouplingMatrix(normalise_signs(m), band.f0, band.bw, unloaded_q=unloaded_q) for m in found]
    result = Design(solutions[0].values, band.f0, band.bw, unloaded_q=unloaded_q)
    object.__setattr__(result, "alternatives", tuple(solutions[1:]))
    object.__setattr__(result, "notes", notes)
    return result


def _realise(
    folded: CouplingMatrix, topology: Topology, zeros: Array, time_limit: float | None, progress: Progress
) -> tuple[list[Array], tuple[str, ...]]:
    """The real solutions, best first, and what the user must know if there may be several."""
    if topology.name == "arrow":
        return [_clear(to_arrow(folded.values), zeros)], ()
    if forcing_steps(topology) and not folded.values[~topology.allowed].any():
        return [folded.values], ()
    found = solve_topology(folded, topology, time_limit=time_limit, progress=progress)
    if not found.matrices:
        cause = f"the topology {topology} has no real solution for this response"
        if found.certainty == "incomplete":
            raise InputError(f"{cause} among those found in time", "Raise --time-limit.")
        raise InputError(cause, "Move the zeros or add a coupling; `synth topology` gives an approximation.")
    alone = found.complex_count == 1 and found.certainty == "closed form"
    return [matrix.values for matrix in found.matrices], () if alone else found.notes


def _clear(values: Array, zeros: Array) -> Array:
    """Zero what theory says is zero in the folded or arrow form.

    No coupling skips more resonators than there are finite zeros, and a symmetric response has no offsets
    and no coupling that skips an odd number.
    """
    skipped = skipped_resonators(len(values))
    absent = (skipped > len(zeros)) | ((skipped % 2 == 1) & (_unmatched(zeros, -zeros) is None))
    absent |= (skipped == -1) & (abs(values) < _ROUNDING)
    return np.where(absent, 0, values)


def _checked_zeros(zeros_at: Iterable[complex], order: int) -> Array:
    """The finite zeros."""
    try:
        zeros = np.array(list(zeros_at), complex)
    except (TypeError, ValueError):
        zeros = np.array([np.nan])
    if isinstance(zeros_at, str) or zeros.ndim != 1 or np.isnan(zeros).any():
        raise InputError("the zeros are not a list of numbers", "Give normalised frequencies: [-1.5, 2].")
    zeros = zeros[np.isfinite(zeros)]
    zeros = np.where(abs(zeros.imag) <= _SAME_ZERO, zeros.real, zeros)
    if len(zeros) > order:
        raise InputError(
            f"a filter of order {order} cannot have {len(zeros)} finite zeros",
            "Raise the order, or give fewer zeros.",
        )
    if (inside := zeros[(zeros.imag == 0) & (abs(zeros) <= 1)]).size:
        raise InputError(
            f"the zero at {inside[0].real:g} lies in the pass band",
            "Give normalised frequencies below -1 or above 1: the band's edges are at ±1.",
        )
    if (single := _unmatched(zeros, zeros.conj())) is not None:
        raise InputError(
            f"the complex zero {single:g} has no partner",
            f"Add {single.conjugate():g}: a lossless filter has complex zeros in conjugate pairs.",
        )
    return zeros


def _refuse_hertz(zeros: Array, band: Band) -> None:
    """A zero that is far out in Ω, and within a decade of f0, was meant in hertz."""
    for zero in zeros[zeros.imag == 0].real:
        if zero > _FAR_ZERO and band.f0 / 10 < zero < 10 * band.f0:
            raise InputError(
                f"the zero at {zero:g} seems to be in hertz",
                f"Give it normalised, as Ω = (f/f0 − f0/f) f0/bw, which is {band.lowpass(zero):.6g}.",
            )


def _unmatched(zeros: Array, images: Array) -> complex | None:
    """The first zero that is not among the images, counting each image once."""
    left = list(images)
    for zero in zeros:
        nearest = int(np.argmin(abs(np.array(left) - zero)))
        if abs(left.pop(nearest) - zero) > _SAME_ZERO * abs(zero):
            return complex(zero)
    return None
