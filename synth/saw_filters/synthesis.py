"""`saw`: a surface-acoustic-wave filter from its cells, or fitted to a mask, with its checks.

The cells give the mixed matrix, and from its admittance block the electrical S-parameters:

    (outgoing waves, currents) = [M α; β Y] (incoming waves, voltages),    S = (Y + I)⁻¹ (I − Y).

The model is that of Olivi, Baratchart, Gombani and Enqvist, "SAW filters and Darlington synthesis".
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.mask import FREQUENCY_RANGE, Bands, Mask
from synth.data.progress import Progress, silent
from synth.data.result import CheckedResult
from synth.saw_filters.cells import Cells, electrical_system, global_from_mixed, mixed_matrix
from synth.saw_filters.fitting import band_margins, fit_cells, mask_fault, period

if TYPE_CHECKING:
    from synth.darlington.completion import Completion

# The most cells that are analysed, and fitted. The times grow with their square and their cube.
_MAX_CELLS, _MAX_FITTED = 1000, 600
MAX_COMPLETED = 24  # Cells. With many more, the double zeros of I − S S* crowd too closely to be counted.
_MAX_REFLECTION = 0.1  # Of one fitted cell, by default: metal strips reflect a few per cent each.
_MAX_COUPLING = 100  # A transducer of one cell is matched at g = 1, so a g beyond this is in the wrong units.
_ROUNDING = 1e-9  # The limit on asymmetry and on lost power, which usually stay near 1e-13.
_CHECK_POINTS = 512  # Over the period. Both properties hold at any frequency, so no lobe need be resolved.


class Margins(NamedTuple):
    """A mask, with each band's least margin in dB and the frequency of that."""

    mask: Mask
    decibels: Array
    places: Array


@dataclass(frozen=True, eq=False)
class Saw(CheckedResult):
    """A surface-acoustic-wave filter: two transducers with a gap between them. `saw` returns one.

    Attributes
    ----------
    r : ndarray
        Each cell's reflection coefficient, from left to right.
    g : ndarray
        Each cell's electroacoustic coefficient, for ports of unit conductance.
    cells : (int, int, int)
        The numbers of cells in the first transducer, the gap and the second transducer.
    f0 : float
        The frequency, in hertz, at which a cell is one wavelength long, so that z = exp(2πj f/f0).
    checks : tuple
        The checks of reciprocity, of losslessness, and of any mask. `passed` is true if all hold.
    notes : tuple of str
        Remarks and warnings about the filter.

    Examples
    --------
    >>> found = saw([0.3, -0.2, 0.4, 0.1], [0.5, 0.3, -0.4, 0.2], cells=(2, 0, 2), f0=200e6)
    >>> s = found.global_matrix(205e6)[0]
    >>> s.shape, np.allclose(s @ s.conj().T, np.eye(4))
    ((4, 4), True)
    """

    r: Array = field(repr=False)
    g: Array = field(repr=False)
    cells: tuple[int, int, int]
    f0: float
    checks: tuple[Check, ...] = field(default=(), repr=False)
    notes: tuple[Finding, ...] = ()
    _margins: Margins | None = field(default=None, repr=False)

    def mixed_matrix(self, frequency: ArrayLike) -> Array:
        """The mixed matrix (P-matrix) of the whole filter.

        It maps the incident acoustic waves at the left and the right, and the two voltages, to the outgoing
        waves and the two currents.

        Parameters
        ----------
        frequency : array_like
            Frequencies, in hertz.

        Returns
        -------
        numpy.ndarray
            [M α; β Y], as (frequency, 4, 4).
        """
        z = np.exp(2j * np.pi * np.atleast_1d(np.asarray(frequency, float)) / self.f0)
        return mixed_matrix(cells_of(self), z)

    def global_matrix(self, frequency: ArrayLike) -> Array:
        """The S-parameters of all four ports: the acoustic ones first, and then the electrical.

        Parameters
        ----------
        frequency : array_like
            Frequencies, in hertz.

        Returns
        -------
        numpy.ndarray
            The symmetric, unitary S, as (frequency, 4, 4).
        """
        return global_from_mixed(self.mixed_matrix(frequency))

    def response(self, frequency: ArrayLike) -> Array:
        """The S-parameters of the two electrical ports.

        Parameters
        ----------
        frequency : array_like
            Frequencies, in hertz.

        Returns
        -------
        numpy.ndarray
            S = (Y + I)⁻¹ (I − Y), as (frequency, 2, 2). The filter's transfer function is S21.
        """
        return self.global_matrix(frequency)[:, 2:, 2:]

    def complete(self) -> "Completion":
        """The minimal symmetric lossless completion of the electrical S alone, in s = (z − 1)/(z + 1).

        Its degree is n + κ, which is 2N − 2 in general, where the filter itself has 2N.
        """
        from synth.darlington.completion import complete

        if len(self.r) > MAX_COMPLETED:
            cause, advice = "{count} cells are too many to complete", "Use at most {most}."
            raise refusal("too-many-cells", cause, advice, count=len(self.r), most=MAX_COMPLETED)
        return complete(electrical_system(cells_of(self)))


def saw(
    r: ArrayLike | None = None,
    g: ArrayLike | None = None,
    *,
    cells: Sequence[int],
    f0: float | None = None,
    pass_bands: Bands = (),
    stop_bands: Bands = (),
    max_reflection: float | None = None,
    progress: Progress = silent,
) -> Saw:
    """Analyse a surface-acoustic-wave filter from its cells, or fit its cells to a mask.

    Given `r` and `g`, a mask is only checked. Without them, they are fitted to it by a local search.

    Parameters
    ----------
    r : array_like, optional
        Each cell's reflection coefficient, with |r| < 1.
    g : array_like, optional
        Each cell's electroacoustic coefficient, divided by the square root of its port's conductance. It is
        0 in the gap.
    cells : (int, int, int)
        The numbers of cells in the first transducer, the gap and the second transducer.
    f0 : float, optional
        The frequency, in hertz, at which a cell is one wavelength long; by default the middle of the
        passband.
    pass_bands : sequence of (float, float, float), optional
        For each, its edges in hertz and the maximum insertion loss in dB.
    stop_bands : sequence of (float, float, float), optional
        For each, its edges in hertz and the minimum rejection in dB.
    max_reflection : float, optional
        The largest |r| of a fitted cell; 0.1 by default.
    progress : callable, optional
        Called during a fit as `progress(done, total)`, where `total` is the largest number of rounds.

    Returns
    -------
    Saw
        The filter. If a fit misses its mask, this is the best that was found, with `passed` false.

    Raises
    ------
    InputError
        If the cells are not passive, or the mask cannot suit a response that is periodic and even about `f0`.

    References
    ----------
    M. Olivi, L. Baratchart, A. Gombani and P. Enqvist, "SAW filters and Darlington synthesis", INRIA, Sophia
    Antipolis, 2006.

    Examples
    --------
    >>> found = saw([0.3, -0.2, 0.4, 0.1], [0.5, 0.3, -0.4, 0.2], cells=(2, 0, 2), f0=200e6)
    >>> complex(found.response(200e6 * 0.7 / (2 * np.pi))[0, 0, 1].round(4))
    (-0.1918-0.22j)
    """
    fitted = r is None and g is None
    counts = _counts(cells, _MAX_FITTED if fitted else _MAX_CELLS)
    bands = list(pass_bands), list(stop_bands)
    mask = Mask.of(*bands) if any(bands) else None
    if fitted and not (mask and mask.passes):
        advice = "Give each cell's r and g, or a mask with a passband, such as {example}."
        example = str(Call(pass_bands=[(198e6, 202e6, 6)]))
        raise refusal("no-cells-or-mask", "neither cells nor a passband are given", advice, example=example)
    centre = _centre(f0, mask)
    if mask and (fault := mask_fault(mask, centre, fitted=fitted)):
        movable = fitted and not mask_fault(mask, _middle(mask), fitted=True)
        raise InputError(fault.with_cures(Call(f0=None)) if movable else fault)
    limit = None
    if fitted and mask:
        limit = _reflection_limit(max_reflection)
        chosen = fit_cells(counts, mask, centre, limit, progress)
    elif max_reflection is not None:
        cause = "the largest reflection applies only to a fit"
        advice = "Leave out {arg.max_reflection}, or leave out r and g."
        raise refusal("unused-argument", cause, advice, Call(max_reflection=None))
    else:
        chosen = _given(r, g, counts)
    found = Saw(frozen(chosen.r), frozen(chosen.g), counts, centre)
    found = replace(found, checks=_physical_checks(found))
    return _against_mask(found, mask, limit) if mask else found


def cells_of(saw: Saw) -> Cells:
    """A filter's cells, for computing."""
    return Cells(saw.r, saw.g, saw.cells[0])


def margins_of(saw: Saw) -> Margins | None:
    """How a filter stands against its mask, if it has one."""
    return saw._margins


def minimal_completion(saw: Saw) -> "Completion | None":
    """`Saw.complete`, or None where rounding has spoilt it.

    The theorem gives its degree as n + κ. The filter itself is a completion of degree 2N, so the least one
    cannot be larger.
    """
    try:
        found = saw.complete()
    except InputError:
        return None
    return (
        found
        if found.passed and found.degree == found.source_degree + found.odd_zeros <= 2 * len(saw.r)
        else None
    )


def _counts(cells: Sequence[int], most: int) -> tuple[int, int, int]:
    whole = np.shape(cells) == (3,) and all(isinstance(count, Integral) for count in cells)
    if not whole or min(cells[0], cells[1] + 1, cells[2]) < 1:
        cause = "the numbers of cells cannot be {cells}"
        advice = "Give those of the first transducer, the gap and the second, such as 136,34,96."
        raise refusal("bad-cell-counts", cause, advice, cells=str(cells))
    if sum(cells) > most:
        cause = "there are {count} cells, and the limit is {most}"
        raise refusal("too-many-cells", cause, "Use fewer.", count=sum(cells), most=most)
    return int(cells[0]), int(cells[1]), int(cells[2])


def _centre(f0: float | None, mask: Mask | None) -> float:
    if f0 is None:
        if not (mask and mask.passes):
            advice = "Give {arg.f0}, the frequency at which a cell is a wavelength long."
            raise refusal("f0-missing", "f0 is not given", advice)
        f0 = _middle(mask)
    if not FREQUENCY_RANGE[0] <= f0 <= FREQUENCY_RANGE[1]:
        cause, advice = (
            "the centre frequency is {f0:g} Hz",
            "Give one such as 200MHz, and a bounded passband.",
        )
        raise refusal("out-of-range", cause, advice, f0=f0)
    return float(f0)


def _middle(mask: Mask) -> float:
    """The frequency midway between the outermost edges of the passbands."""
    return (min(band.low for band in mask.passes) + max(band.high for band in mask.passes)) / 2


def _reflection_limit(given: float | None) -> float:
    if given is not None and not 0 <= given < 1:
        cause, advice = "the largest reflection is {value:g}", "Give a value from 0 to below 1."
        raise refusal("out-of-range", cause, advice, value=given)
    return _MAX_REFLECTION if given is None else given


def _given(r: ArrayLike | None, g: ArrayLike | None, counts: tuple[int, int, int]) -> Cells:
    """The user's cells, refused at the first that is not physical."""
    r, g = _values(r, "r", sum(counts)), _values(g, "g", sum(counts))
    for k in np.flatnonzero(abs(r) >= 1):
        advice = "A passive cell that lets a wave through has |r| < 1."
        raise refusal("bad-reflection", "cell {cell} has r = {r:g}", advice, cell=k + 1, r=r[k])
    for k in np.flatnonzero(abs(g) > _MAX_COUPLING):
        advice = "Normalise g: divide it by the square root of the port's conductance."
        raise refusal("g-not-normalised", "cell {cell} has g = {g:g}", advice, cell=k + 1, g=g[k])
    for k in np.flatnonzero(g * np.repeat([0, 1, 0], counts)):
        advice = "It lies in the gap, where g must be 0. Check the numbers of cells."
        raise refusal("source-in-gap", "cell {cell} has g = {g:g}", advice, cell=k + 1, g=g[k])
    return Cells(r, g, counts[0])


def _values(given: ArrayLike | None, name: str, count: int) -> Array:
    try:
        values = np.array(given, complex)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if values.ndim != 1 or values.imag.any() or not np.isfinite(values).all():
        cause, advice = "{name} is not a list of real numbers", "Give one value for each cell."
        raise refusal("not-numbers", cause, advice, name=name)
    if len(values) != count:
        cause, advice = "{name} has {given:#value} for {count} cells", "Give one for each, gap included."
        raise refusal("wrong-shape", cause, advice, name=name, given=len(values), count=count)
    return values.real


def _physical_checks(found: Saw) -> tuple[Check, ...]:
    """That the global matrix is symmetric and unitary, as the model must make it."""
    s = found.global_matrix(np.linspace(*period(found.f0), _CHECK_POINTS + 1))
    transposed = s.transpose(0, 2, 1)
    asymmetry, lost = abs(s - transposed).max(), abs(s @ transposed.conj() - np.eye(4)).max()
    cause = "The cells resonate too sharply to be computed in double precision."
    advice = Finding("cells-too-resonant", cause, "Reduce the largest |r|, or the number of cells.")
    return (
        Check("symmetry", float(asymmetry), _ROUNDING, "largest |S − Sᵀ|", advice),
        Check("losslessness", float(lost), _ROUNDING, "largest |SSᴴ − I|", advice),
    )


def _against_mask(found: Saw, mask: Mask, max_reflection: float | None) -> Saw:
    """The filter with its margins and their check. `max_reflection` is None unless the cells were fitted."""
    margins = Margins(mask, *band_margins(cells_of(found), mask, found.f0))
    worst, (low, high) = int(margins.decibels.argmin()), period(found.f0)
    advice, cures = "Relax the mask, or leave out the cells' r and g to have them fitted to it.", []
    if max_reflection is not None:
        advice = "Try more cells, a larger {arg.max_reflection} or an easier mask."
        cures = _more_freedom(found.cells, max_reflection)
    cause, shortfall = "The filter misses {band} by {missed:.3g} dB at {place:Hz}.", -margins.decibels[worst]
    band, place, shortfall = str(mask.bands[worst]), margins.places[worst], max(0.0, float(shortfall))
    missed = Finding("mask-missed", cause, advice, *cures, band=band, place=place, missed=shortfall)
    check = Check("mask", shortfall, 0, "worst shortfall in dB", missed)
    notes = []
    if any(band.low < low or band.high > high for band in mask.bands):
        cause = (
            "The mask is applied from {low:Hz} to {high:Hz} only, because "
            "the model's response repeats at every multiple of f0."
        )
        notes.append(Finding("mask-clipped", cause, low=low, high=high))
    return replace(found, checks=(*found.checks, check), notes=tuple(notes), _margins=margins)


def _more_freedom(counts: tuple[int, int, int], max_reflection: float) -> list[Call]:
    """Cures for a fit that missed: the usual reflectors if it had weaker ones, then longer transducers."""
    longer = 2 * counts[0], counts[1], 2 * counts[2]
    cures = [Call(max_reflection=None)] if max_reflection < _MAX_REFLECTION else []
    return [*cures, Call(cells=longer)] if sum(longer) <= _MAX_FITTED else cures
