"""`design`: a filter's coupling matrix in any topology, from a mask or from its order, band and zeros.

From a mask, `least_order` finds the response. Otherwise it is the generalised Chebyshev one. `synthesis`
turns either into a folded matrix, which is then rotated into the topology, and measured against the mask.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.coupling import placement
from synth.coupling.given_zeros import checked_zeros
from synth.coupling.least_order import Search, best_response, problem_of
from synth.coupling.line import LINE
from synth.coupling.margins import margins_of_matrix
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages, damping_from_q, q_from_damping
from synth.coupling.rotations import normalise_signs, to_arrow
from synth.coupling.search import check_time_limit
from synth.coupling.solutions import solve_topology
from synth.coupling.structure import forcing_steps, skipped_resonators
from synth.coupling.synthesis import Prototype
from synth.coupling.topology import Topology
from synth.data.arrays import Array, decibels, frozen
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.limits import check_order
from synth.data.mask import Bands, Margin, Specification
from synth.data.progress import Progress, silent

_RETURN_LOSS_RANGE = (0.01, 120.0)  # In dB. Outside it, double precision cannot hold the ripple.
_ROUNDING = 1e-12  # What the rotations leave in an entry that is zero by theory.
_PREDISTORTION_ROUNDING = 1e-6  # The imaginary part that rounding may leave in a predistorted matrix.


class Design(CouplingMatrix):
    """A `CouplingMatrix` that `design` has made, with its margins and the other solutions of its topology.

    Attributes
    ----------
    values, f0, bw, unloaded_q, slope, uncertainty, unloaded_q_uncertainty, slope_uncertainty
        As in `CouplingMatrix`. A design has no dispersion and no standard errors.
    specification
        The mask and the return loss, if a mask was given. `tune`, `watch` and `estimate_yield` use them.
    topology : str
        The topology, written as `solve_topology` takes it, such as "inline+1-3,4-6".
    zeros : numpy.ndarray
        The frequencies of the transmission zeros, in hertz. A complex zero has a complex frequency.
    margins : tuple
        For each limit of the specification: its `kind` ("return loss", "pass" or "stop"), `low_hz`,
        `high_hz` and `limit_db`, and the worst `margin_db` with its frequency `at_hz`. The margins include
        the drift that `guard` allows for.
    alternatives : tuple of CouplingMatrix
        The other real matrices of the topology that have the same response, best first.
    notes : tuple of str
        Remarks on the design: whether there are such matrices, and whether fewer zeros would meet the mask.

    Examples
    --------
    >>> two = design(order=6, return_loss=20, f0=1e9, bw=2e7, zeros_at=[-1.5, 2], topology="inline+1-3,4-6")
    >>> len(two.alternatives)
    1
    """

    topology: str = "folded"
    zeros: Array = frozen([])
    margins: tuple[Margin, ...] = ()
    alternatives: tuple[CouplingMatrix, ...] = ()
    notes: tuple[Finding, ...] = ()
    _guard: float = 0.0

    def stored_energy(self, frequency: ArrayLike) -> Array:
        """The energy that each resonator stores for one watt incident on port 1.

        A resonator's peak field goes as the square root of its energy, so of equal resonators the one that
        stores most breaks down first.

        Parameters
        ----------
        frequency : array_like
            Positive frequencies, in hertz.

        Returns
        -------
        numpy.ndarray
            The electric and magnetic energy together, in joules per watt, as (frequency, resonator).

        Examples
        --------
        >>> m = design(order=3, return_loss=20, f0=1e9, bw=2e7)
        >>> (m.stored_energy(1e9)[0] * 1e9).round(2).tolist()
        [6.79, 8.78, 6.79]
        """
        hertz, band = np.atleast_1d(np.asarray(frequency, float)), self.band
        voltages = NodeVoltages(self.values, damping_from_q(self.unloaded_q, band), band.lowpass(hertz))
        return (abs(voltages.columns[0, 1:-1]) ** 2 * (1 + (band.f0 / hertz) ** 2) / (np.pi * band.bw)).T


def design(
    *,
    return_loss: float,
    pass_bands: Bands = (),
    stop_bands: Bands = (),
    unloaded_q: ArrayLike = np.inf,
    max_zeros: int | None = None,
    guard: float = 0.0,
    order: int | None = None,
    f0: float | None = None,
    bw: float | None = None,
    zeros_at: Iterable[complex | str] = (),
    topology: Topology | str = "folded",
    effective_q: float | None = None,
    time_limit: float | None = None,
    progress: Progress = silent,
) -> Design:
    """A coupled-resonator filter: the smallest that meets a mask, or the generalised Chebyshev one.

    From `pass_bands` and `stop_bands`, it finds the lowest order, and the bandwidth and transmission zeros
    that leave the most margin with the given unloaded Q. The mask may be that of a band-pass, multi-band or
    band-stop filter.

    With `order`, `f0` and `bw`, the filter is equiripple over that band, and has the given zeros:
    |S21|² = 1/(1 + e² C²), where C(Ω) = cosh Σ arcosh((Ω − 1/Ωk)/(1 − Ω/Ωk)) and e² = 1/(10^(RL/10) − 1).
    A mask is then only checked and stored.

    Parameters
    ----------
    return_loss : float
        The minimum return loss in the passbands, in dB.
    pass_bands, stop_bands : iterable of (float, float, float), optional
        Each band's edges in hertz, and its maximum insertion loss or minimum rejection in dB.
    unloaded_q : float or array_like, optional
        The resonators' unloaded Q; infinite by default. A design from a mask takes one Q for all.
    max_zeros : int, optional
        The maximum number of finite transmission zeros for a mask, or of reflection zeros for a band-stop
        filter. By default it is six, or fewer if the topology would need a cross coupling to a port.
    guard : float, optional
        The frequency drift, in hertz either way, over which the mask must still be met.
    order : int, optional
        The number of resonators, from 1 to 100. With a mask alone, it is at most 24.
    f0, bw : float, optional
        The geometric centre and the width of the passband, in hertz.
    zeros_at : iterable of complex or str, optional
        Up to `order` transmission zeros. Text is a frequency with its unit, such as "1784MHz". A number is
        the normalised frequency Ω = (f/f0 − f0/f) f0/bw. Real ones lie outside ±1. Complex ones, which
        flatten the group delay, come in conjugate pairs: (0.8j, -0.8j) is the pair at s = ±0.8.
    topology : str, optional
        The couplings that may be built, as `solve_topology` takes them; or "triplets" or "quartets", to have
        those sections placed along the main line. "line" gives a band-stop filter as cavities on a line.
    effective_q : float, optional
        Predistort the filter, so that its passband is as flat as with this higher Q. That costs insertion
        loss and most of the return loss, so the filter needs an isolator.
    time_limit : float, optional
        The longest time, in seconds, for the search for the topology's solutions.
    progress : callable, optional
        Called during that search as `progress(done, total)`; `total` is None if it is not known.

    Returns
    -------
    Design
        The coupling matrix. Where the topology has several solutions, it is the first in the ranking of
        `solve_topology`, and holds the others.

    Raises
    ------
    InputError
        If no filter meets the mask, with the Q or the order that it needs; or if no real matrix of the
        topology has the response.

    References
    ----------
    The filtering function and the transversal and folded forms are those of R. J. Cameron's synthesis.

    Examples
    --------
    >>> m = design(order=4, return_loss=22, f0=1e9, bw=20e6, zeros_at=[1.3217, 1.8082])
    >>> m.values[2].round(4).tolist()
    [0.0, 0.9599, -0.1439, 0.2862, 0.7742, 0.0]
    >>> mask = {"pass_bands": [(990e6, 1010e6, 1)], "stop_bands": [(1020e6, 1100e6, 40)]}
    >>> m = design(**mask, return_loss=20, unloaded_q=3000, topology="triplets")
    >>> m.order, len(m.zeros), min(x.margin_db for x in m.margins) > 0
    (4, 1, True)
    """
    _check_numbers(return_loss, order, max_zeros, guard)
    check_time_limit(time_limit)
    specification = Specification.of(return_loss, pass_bands, stop_bands)
    if specification.mask and f0 is None and bw is None:
        if list(zeros_at):
            cause = "transmission zeros are given, but not the centre frequency and the bandwidth"
            advice = "Give {arg.order}, {arg.f0} and {arg.bw} too, or leave out {arg.zeros_at}."
            raise refusal("zeros-without-band", cause, advice, Call(zeros_at=None))
        quality = _one_q(unloaded_q) if effective_q is None else _checked_effective_q(effective_q, unloaded_q)
        problem = problem_of(specification.mask, return_loss, quality, guard)
        search = Search(problem, placement.zero_limit(topology, order, max_zeros, problem.band_stop))
        cavities = placement.name_of(topology) == LINE and not problem.band_stop
        function, band, notes = best_response(search, order, keep_zeros=cavities)
        prototype = Prototype.of(function, problem.band_stop)
        if problem.band_stop and placement.name_of(topology) == "folded":
            cause, advice = (
                "This band-stop filter has directly coupled resonators.",
                "For notch cavities on a through line, use {cure}.",
            )
            notes.append(Finding("folded-band-stop", cause, advice, Call(topology=LINE)))
    elif order is None or f0 is None or bw is None:
        cause = "the filter is not specified"
        advice = "Give {arg.pass_bands} and {arg.stop_bands}; or {arg.order}, {arg.f0} and {arg.bw}."
        raise refusal("design-not-specified", cause, advice)
    else:
        band = Band(f0, bw)
        zeros, notes = checked_zeros(zeros_at, order, band)
        _check_unused(specification, max_zeros, guard)
        prototype = Prototype.chebyshev(order, return_loss, zeros)
    wanted = placement.topology_for(topology, prototype)
    values = (
        prototype.folded() if effective_q is None else _predistorted(prototype, band, unloaded_q, effective_q)
    )
    folded = CouplingMatrix(_clear(values, prototype), band.f0, band.bw)
    found, more = _realise(folded, wanted, prototype, time_limit, progress)
    if wanted.name != LINE:  # There the signs say where each cavity stands.
        found = list(map(normalise_signs, found))
    if effective_q is not None:
        specification = replace(specification, return_loss=None)
    shared: dict[str, Any] = {
        "unloaded_q": unloaded_q,
        "specification": specification if specification.mask else None,
    }
    result = Design(found[0], band.f0, band.bw, **shared)
    margins = margins_of_matrix(result, guard)
    frequencies = band.f0 * np.exp(np.arcsinh(prototype.zeros * band.fractional / 2))
    vars(result).update(
        topology=str(wanted),
        zeros=frozen(np.sort(frequencies), complex)
        if frequencies.imag.any()
        else frozen(np.sort(frequencies.real)),
        margins=margins,
        alternatives=tuple(CouplingMatrix(m, band.f0, band.bw, **shared) for m in found[1:]),
        notes=(*notes, *_predistortion_notes(result, effective_q), *more),
        _guard=guard,
    )
    return result


def _check_numbers(return_loss: float, order: int | None, max_zeros: int | None, guard: float) -> None:
    if order is not None:
        check_order(order)
    low, high = _RETURN_LOSS_RANGE
    if not low <= return_loss <= high:
        cause = "the return loss is {return_loss:g} dB"
        advice = "Give {low:g} to {high:g} dB; 20 dB is usual."
        raise refusal("bad-return-loss", cause, advice, return_loss=return_loss, low=low, high=high)
    if max_zeros is not None and (not isinstance(max_zeros, Integral) or max_zeros < 0):
        cause, advice = "{arg.max_zeros} is {count}", "Give a whole number from 0 up."
        raise refusal("bad-zero-count", cause, advice, count=max_zeros)
    if not 0 <= guard < math.inf:
        cause, advice = "the guard is {guard:g} Hz", "Give the largest drift as a positive frequency."
        raise refusal("bad-guard", cause, advice, guard=guard)


def _check_unused(specification: Specification, max_zeros: int | None, guard: float) -> None:
    """Refuse what would have no effect on a filter whose order, band and zeros are given."""
    if max_zeros is not None:
        cause = "with {arg.f0} and {arg.bw} the zeros are not optimised, so {arg.max_zeros} has no effect"
        advice = "Give the zeros with {arg.zeros_at}, or give a mask and leave out {arg.f0} and {arg.bw}."
        raise refusal("unused-argument", cause, advice, Call(max_zeros=None))
    if guard and not specification.mask:
        cause, advice = "{arg.guard} has no effect without a mask", "Give a mask, or leave it out."
        raise refusal("unused-argument", cause, advice, Call(guard=None))


def _one_q(unloaded_q: ArrayLike) -> float:
    quality = np.unique(np.asarray(unloaded_q, float))
    if len(quality) != 1 or not quality[0] > 0:
        advice = "Give one value for all resonators."
        raise refusal("bad-unloaded-q", "this design needs a single, positive unloaded Q", advice)
    return float(quality[0])


def _checked_effective_q(effective_q: float, unloaded_q: ArrayLike) -> float:
    if not effective_q > (quality := _one_q(unloaded_q)):
        cause = "the effective Q, {effective_q:g}, is not above the unloaded Q, {unloaded_q:g}"
        advice = "Give the resonators' own Q as {arg.unloaded_q}, and a higher one as {arg.effective_q}."
        raise refusal("bad-effective-q", cause, advice, effective_q=effective_q, unloaded_q=quality)
    return effective_q


def _predistorted(prototype: Prototype, band: Band, unloaded_q: ArrayLike, effective_q: float) -> Array:
    """The folded matrix that has, with its own Q, the poles that the prototype has with the effective one."""
    own, wanted = damping_from_q([_one_q(unloaded_q), _checked_effective_q(effective_q, unloaded_q)], band)
    if len(prototype.zeros) == len(prototype.roots):
        cause = "a filter with a source-load coupling cannot be predistorted"
        raise refusal("cannot-predistort", cause, "Leave out {arg.effective_q}.", Call(effective_q=None))
    if own - wanted >= (room := prototype.poles.imag.min()):
        most, halfway = q_from_damping([own - room, own - room / 2], band).tolist()
        cause = "with this unloaded Q, predistortion can reach an effective Q of at most {most:,.0f}"
        advice = "Lower {arg.effective_q}. The insertion loss grows without bound towards that value."
        cure = Call(effective_q=float(f"{halfway:.3g}"))
        raise refusal("effective-q-too-high", cause, advice, cure, most=most)
    values = prototype.predistorted(own - wanted)
    if not abs(values.imag).max() < _PREDISTORTION_ROUNDING:
        cause = "the predistortion of this filter of order {order} is lost in rounding error"
        advice = "Lower the order, or leave out {arg.effective_q}."
        raise refusal("cannot-predistort", cause, advice, Call(effective_q=None), order=len(values) - 2)
    return values.real


def _predistortion_notes(matrix: CouplingMatrix, effective_q: float | None) -> list[Finding]:
    if effective_q is None:
        return []
    levels = -decibels(matrix.response(matrix.band.frequency(np.linspace(-1, 1, 401))))
    cause = (
        "Predistortion leaves an insertion loss of {loss:.2f} dB at best, and a return loss of only "
        "{first:.1f} dB at port 1 and {second:.1f} dB at port 2, so the filter needs isolators."
    )
    first, second = levels[:, [0, 1], [0, 1]].min(axis=0)
    return [Finding("predistorted", cause, loss=levels[:, 1, 0].min(), first=first, second=second)]


def _clear(values: Array, prototype: Prototype) -> Array:
    """Zero what theory says is zero in the folded or arrow form.

    No coupling skips more resonators than there are finite zeros, and a symmetric response has no offsets
    and no coupling that skips an odd number.
    """
    skipped, zeros = skipped_resonators(len(values)), prototype.zeros
    absent = (skipped > len(zeros)) | ((skipped % 2 == 1) & prototype.symmetric)
    absent |= ((skipped == -1) | (len(zeros) == len(values) - 2)) & (abs(values) < _ROUNDING)
    return np.where(absent, 0, values)


def _realise(
    folded: CouplingMatrix,
    topology: Topology,
    prototype: Prototype,
    time_limit: float | None,
    progress: Progress,
) -> tuple[list[Array], tuple[Finding, ...]]:
    """The real solutions, best first, and what the user must know if there may be several."""
    if topology.name == "arrow":
        return [_clear(to_arrow(folded.values), prototype)], ()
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
        "Move the transmission zeros, add a coupling, or use {cure}. From that design, "
        "{function.solve_topology} gives the nearest approximation."
    )
    raise refusal("no-real-solution", cause, advice, Call(topology="folded"), topology=str(topology))
