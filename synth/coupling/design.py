"""`design`: the generalised Chebyshev filter, as a coupling matrix of any topology.

The response is |S21|² = 1/(1 + e² C(Ω)²), where e² = 1/(10^(RL/10) − 1). This is the filter of Cameron's
synthesis, and as there it is first made in transversal form and then rotated. But no polynomial is formed,
since coefficients lose about a digit for every two resonators.

With Ω = (z + 1/z)/2, the filtering function is C = (B + 1/B)/2, where B(z) = Π (z − a)/(1 − az). This
Blaschke product has one a inside the unit circle for each transmission zero, and a = 0 for each at infinity.
Such a filter has S11 = S22, so it splits into an even and an odd one-port. The N roots of e C = j are the
poles of the first, if above the real axis, and the conjugate poles of the second, if below. The modes of the
whole filter come in nearly equal pairs, but those of each half do not, so every step is a well-conditioned
eigenvalue problem.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.rotations import normalise_signs, to_arrow, to_folded
from synth.coupling.search import check_time_limit
from synth.coupling.solutions import solve_topology
from synth.coupling.structure import forcing_steps, skipped_resonators
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_order
from synth.data.progress import Progress, silent

_RETURN_LOSS_RANGE = (0.01, 120.0)  # In dB. Outside it, double precision cannot hold the ripple.
_SAME_ZERO = 1e-9  # Two zeros that agree to this share are a pair. It allows for rounding, not for typing.
_FAR_ZERO = 1e3  # A zero beyond this Ω changes nothing near the band, so it may have been meant in hertz.
_ROUNDING = 1e-13  # What the rotations leave in an entry that is zero by theory.
_NEWTON_STEPS = 2  # The poles lose a digit for each 20 dB of return loss, and so many steps restore them.


class Design(CouplingMatrix):
    """A `CouplingMatrix` that `design` has made, with the other solutions of its topology.

    Attributes
    ----------
    values, f0, bw, unloaded_q, slope, uncertainty, unloaded_q_uncertainty, slope_uncertainty
        As in `CouplingMatrix`. A design has no dispersion and no standard errors.
    specification
        As in `CouplingMatrix`.
    alternatives : tuple of CouplingMatrix
        The other real matrices of the topology that have the same response, best first.
    notes : tuple of str
        Whether there are such matrices, or a continuum of them, and how sure their number is.

    Examples
    --------
    >>> two = design(order=6, return_loss=20, f0=1e9, bw=2e7, zeros_at=[-1.5, 2], topology="inline+1-3,4-6")
    >>> len(two.alternatives)
    1
    """

    alternatives: tuple[CouplingMatrix, ...] = ()
    notes: tuple[Finding, ...] = ()
    _topology: str = "folded"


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
    """The generalised Chebyshev band-pass filter: equal ripple over the band, and given transmission zeros.

    |S21|² = 1/(1 + e² C²), where C(Ω) = cosh Σ arcosh((Ω − 1/Ωk)/(1 − Ω/Ωk)) and e² = 1/(10^(RL/10) − 1).

    Parameters
    ----------
    order : int
        The number of resonators, from 1 to 100.
    return_loss : float
        The least return loss in the pass band, in dB.
    f0, bw : float
        The geometric centre and the width of the pass band, in hertz.
    zeros_at : iterable of complex, optional
        Up to `order` transmission zeros Ωk, as normalised frequencies Ω = (f/f0 − f0/f) f0/bw. Real ones lie
        outside ±1. Complex ones, which flatten the group delay, come in conjugate pairs: (0.8j, -0.8j) is
        the pair at s = ±0.8.
    topology : str, optional
        The couplings that may be built, as `solve_topology` takes them.
    unloaded_q : float or array_like, optional
        The resonators' Q. It is given to the finished design, which is not predistorted for it.
    time_limit : float, optional
        The seconds that the search for the topology's solutions may take.
    progress : callable, optional
        Called during that search with the steps that are done, and the steps in all or None.

    Returns
    -------
    Design
        The coupling matrix. Where the topology has several solutions, it is the first in the ranking of
        `solve_topology`, and holds the others.

    Raises
    ------
    InputError
        If no filter has this specification, or no real matrix of the topology does.

    References
    ----------
    The filtering function and the transversal and folded forms are those of R. J. Cameron's synthesis.

    Examples
    --------
    >>> m = design(order=4, return_loss=22, f0=1e9, bw=20e6, zeros_at=[1.3217, 1.8082])
    >>> m.values[2].round(4).tolist()
    [0.0, 0.9599, -0.1439, 0.2862, 0.7742, 0.0]
    """
    check_order(order)
    check_time_limit(time_limit)
    band, wanted = Band(f0, bw), Topology.parse(topology, order)
    low, high = _RETURN_LOSS_RANGE
    if not low <= return_loss <= high:
        cause, advice = (
            "the return loss is {return_loss:g} dB",
            "Give {low:g} to {high:g} dB; 20 dB is usual.",
        )
        raise refusal("bad-return-loss", cause, advice, return_loss=return_loss, low=low, high=high)
    zeros = _checked_zeros(zeros_at, order, band)
    folded = _clear(to_folded(_chebyshev_transversal(order, return_loss, zeros)), zeros)
    found, notes = _realise(CouplingMatrix(folded, band.f0, band.bw), wanted, zeros, time_limit, progress)
    solutions = [CouplingMatrix(normalise_signs(m), band.f0, band.bw, unloaded_q=unloaded_q) for m in found]
    result = Design(solutions[0].values, band.f0, band.bw, unloaded_q=unloaded_q)
    vars(result).update(alternatives=tuple(solutions[1:]), notes=notes, _topology=str(wanted))
    return result


def _checked_zeros(zeros_at: Iterable[complex], order: int, band: Band) -> Array:
    """The finite zeros, if a lossless filter can have them."""
    try:
        zeros = np.array(list(zeros_at), complex)
    except (TypeError, ValueError):
        zeros = np.array([np.nan])
    if isinstance(zeros_at, str) or zeros.ndim != 1 or np.isnan(zeros).any():
        advice = "Give normalised frequencies: [-1.5, 2]."
        raise refusal("zeros-not-numbers", "the zeros are not a list of numbers", advice)
    zeros = zeros[np.isfinite(zeros)]
    zeros = np.where(abs(zeros.imag) <= _SAME_ZERO, zeros.real, zeros)
    if len(zeros) > order:
        cause = "a filter of order {order} cannot have {zeros} finite zeros"
        advice = "Raise the order, or give fewer zeros."
        raise refusal("too-many-zeros", cause, advice, order=order, zeros=len(zeros))
    if (inside := _in_pass_band(zeros)).size:
        cause = "the zero at {zero:g} lies in the pass band"
        advice = "Give normalised frequencies below -1 or above 1: the band's edges are at ±1."
        raise refusal("zero-in-pass-band", cause, advice, zero=inside[0].real)
    if (single := _unmatched(zeros, zeros.conj())) is not None:
        cause = "the complex zero {zero:g} has no partner"
        advice = "Add {partner:g}: a lossless filter has complex zeros in conjugate pairs."
        cures = _zeros_cure(np.r_[zeros, single.conjugate()], order)
        raise refusal("unpaired-zero", cause, advice, *cures, zero=single, partner=single.conjugate())
    # A zero that is far out in Ω, and within a decade of f0, was meant in hertz.
    in_hertz = (zeros.imag == 0) & (zeros.real > max(_FAR_ZERO, band.f0 / 10)) & (zeros.real < 10 * band.f0)
    if in_hertz.any():
        meant = zeros.copy()
        meant[in_hertz] = band.lowpass(zeros[in_hertz].real)
        cause = "the zero at {zero:g} seems to be in hertz"
        advice = "Give it normalised, as Ω = (f/f0 − f0/f) f0/bw, which is {lowpass:.6g}."
        zero, lowpass = zeros[in_hertz][0].real, meant[in_hertz][0].real
        raise refusal("zero-in-hertz", cause, advice, *_zeros_cure(meant, order), zero=zero, lowpass=lowpass)
    return zeros


def _zeros_cure(zeros: Array, order: int) -> list[Call]:
    """The call with these zeros instead, unless they would be refused too."""
    if len(zeros) > order or _in_pass_band(zeros).size or _unmatched(zeros, zeros.conj()) is not None:
        return []
    return [Call(zeros_at=[zero if zero.imag else zero.real for zero in zeros.tolist()])]


def _in_pass_band(zeros: Array) -> Array:
    return zeros[(zeros.imag == 0) & (abs(zeros) <= 1)]


def _unmatched(zeros: Array, images: Array) -> complex | None:
    """The first zero that is not among the images, counting each image once."""
    left = list(images)
    for zero in zeros:
        nearest = int(np.argmin(abs(np.array(left) - zero)))
        if abs(left.pop(nearest) - zero) > _SAME_ZERO * abs(zero):
            return complex(zero)
    return None


def _chebyshev_transversal(order: int, return_loss: float, zeros: Array) -> Array:
    """The N+2 transversal matrix. `zeros` are the finite ones, in Ω, with complex ones in conjugate pairs."""
    ripple = 1 / np.sqrt(np.expm1(return_loss * np.log(10) / 10))
    inverse = 1 / np.asarray(zeros, complex)
    centres = np.r_[inverse / (1 + np.sqrt(1 - inverse**2)), np.zeros(order - len(zeros))]
    z = _solve_blaschke(centres, -1j * np.exp(-np.arcsinh(1 / ripple)))
    roots = (z + 1 / z) / 2

    at_infinity = np.prod(-centres).real  # B(0), which is zero unless the filter is fully canonical.
    # The source-load coupling, which sets the transmission at infinite frequency.
    direct = -np.tan(np.arctan(2 * at_infinity / (ripple * (1 + at_infinity**2))) / 2)
    even_offsets, even = _one_port(roots[roots.imag > 0], direct)
    odd_offsets, odd = _one_port(roots[roots.imag <= 0].conj(), -direct)

    matrix = np.zeros((order + 2, order + 2))
    matrix[0, 1:] = np.r_[even / np.sqrt(2), odd / np.sqrt(2), direct]
    matrix[1:-1, -1] = np.r_[even, -odd] / np.sqrt(2)
    return matrix + matrix.T + np.diag(np.r_[0, even_offsets, odd_offsets, 0])


def _solve_blaschke(centres: Array, value: complex) -> Array:
    """The roots of B(z) = value, from a unitary state-space form of 1/B with feedback around it."""
    size = len(centres)
    system = np.eye(size + 1, dtype=complex)  # The states, then the input or output.
    for k, centre in enumerate(centres):
        gain = np.sqrt(1 - abs(centre) ** 2)
        system[[k, size]] = np.array([[centre, gain], [gain, -centre.conjugate()]]) @ system[[k, size]]
    feedback = np.outer(system[:-1, -1], system[-1, :-1]) / (1 / value - system[-1, -1])
    z = np.linalg.eigvals(system[:-1, :-1] + feedback)
    for _ in range(_NEWTON_STEPS):
        above, below = z[:, None] - centres, 1 - z[:, None] * centres
        z = z - np.log(np.prod(above / below, axis=1) / value) / (1 / above + centres / below).sum(axis=1)
    return z


def _one_port(poles: Array, susceptance: float) -> tuple[Array, Array]:
    """The offsets and port couplings of the lossless one-port with these poles and this port susceptance d.

    Terminated, its resonators have the matrix H − (d + j) b bᵀ, with couplings b √(1 + d²). The triangular
    matrix with −poles on the diagonal and −2j b bᵀ above it, b = √Im(poles), has that form.
    """
    weights = np.sqrt(poles.imag)
    outer = np.outer(weights, weights)
    hermitian = np.diag(-poles.real) + 1j * (np.tril(outer, -1) - np.triu(outer, 1)) + susceptance * outer
    offsets, modes = np.linalg.eigh(hermitian)
    return offsets, abs(weights @ modes) * np.hypot(1, susceptance)


def _clear(values: Array, zeros: Array) -> Array:
    """Zero what theory says is zero in the folded or arrow form.

    No coupling skips more resonators than there are finite zeros, and a symmetric response has no offsets
    and no coupling that skips an odd number.
    """
    skipped = skipped_resonators(len(values))
    absent = (skipped > len(zeros)) | ((skipped % 2 == 1) & (_unmatched(zeros, -zeros) is None))
    absent |= (skipped == -1) & (abs(values) < _ROUNDING)
    return np.where(absent, 0, values)


def _realise(
    folded: CouplingMatrix, topology: Topology, zeros: Array, time_limit: float | None, progress: Progress
) -> tuple[list[Array], tuple[Finding, ...]]:
    """The real solutions, best first, and what the user must know if there may be several."""
    if topology.name == "arrow":
        return [_clear(to_arrow(folded.values), zeros)], ()
    if forcing_steps(topology) and not folded.values[~topology.allowed].any():
        return [folded.values], ()
    try:
        found = solve_topology(folded, topology, time_limit=time_limit, progress=progress)
    except InputError as error:  # What `solve_topology` calls `to` is `topology` here.
        cures = [
            Call(topology=cure.arguments["to"]) for cure in error.finding.cures if "to" in cure.arguments
        ]
        raise InputError(error.finding.with_cures(*cures)) from None
    if found.matrices:
        alone = found.complex_count == 1 and found.certainty == "closed form"
        return [matrix.values for matrix in found.matrices], () if alone else found.notes
    if any(check.advice.code == "out-of-time" for check in found.checks):
        cause = "the time ran out before a real solution of the topology {topology} was found"
        advice = "Raise {arg.time_limit}, or leave it out."
        raise refusal("out-of-time", cause, advice, Call(time_limit=None), topology=str(topology))
    cause = "the topology {topology} has no real solution for this response"
    cause += " among those that were found" if found.certainty == "incomplete" else ""
    advice = (
        "Move the zeros, add a coupling, or use {cure}. {function.solve_topology} gives an approximation."
    )
    raise refusal("no-real-solution", cause, advice, Call(topology="folded"), topology=str(topology))
