"""From cells, or from a mask, to a checked SAW filter."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array, frozen
from synth.data.check import Check
from synth.data.errors import InputError
from synth.data.mask import FREQUENCY_RANGE, Bands, Mask
from synth.data.progress import Progress, silent
from synth.data.wording import format_quantity
from synth.saw_filters.cells import Cells
from synth.saw_filters.fitting import band_margins, check_mask, fit_cells, period
from synth.saw_filters.result import Margins, Saw, cells_of

MAX_CELLS, MAX_FITTED = 1000, 600  # Time grows with the square of the count, and that of a fit with its cube.
_MAX_REFLECTION = 0.1  # Of one cell, by default: metal strips reflect a few per cent each.
_MAX_COUPLING = 100  # A transducer of one cell is matched at g = 1.
_ROUNDING = 1e-9  # Of symmetry and losslessness, which usually hold to 1e-13.
_CHECK_POINTS = 512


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
    """A SAW filter from its cells' reflections `r` and electroacoustic coefficients `g`, or from a mask.

    `cells` counts those of the first transducer, of the gap, where g = 0, and of the second transducer. Each
    is a wavelength long at `f0`, which is by default the middle of the pass band. The cells give

        (outgoing waves, currents) = [M α; β Y] (incoming waves, voltages),    S = (Y + I)⁻¹ (I − Y).

    The bands are (low in Hz, high in Hz, loss in dB), and limit S₁₂. Given `r` and `g`, they are only
    checked. Otherwise r and g are fitted to them, with |r| at most `max_reflection`, which is 0.1 by default.

    >>> found = saw([0.3, -0.2, 0.4, 0.1], [0.5, 0.3, -0.4, 0.2], cells=(2, 0, 2), f0=200e6)
    >>> complex(found.response(200e6 * 0.7 / (2 * np.pi))[0, 0, 1].round(4))
    (-0.1918-0.22j)
    """
    fitted = r is None and g is None
    counts, bands = _counts(cells, MAX_FITTED if fitted else MAX_CELLS), (list(pass_bands), list(stop_bands))
    mask = Mask.of(*bands) if any(bands) else None
    if fitted and not (mask and mask.passes):
        cure = "Give each cell's r and g, or a mask with a pass band, such as --pass=198MHz:202MHz:6dB."
        raise InputError("there is nothing to make the filter from", cure)
    centre = _centre(f0, mask)
    if mask:
        check_mask(mask, centre)
    if fitted and mask:
        chosen = fit_cells(counts, mask, centre, _reflection_limit(max_reflection), progress)
    elif max_reflection is not None:
        raise InputError(
            "the largest reflection applies only to a fit", "Leave it out, or leave out r and g."
        )
    else:
        chosen = _given(r, g, counts)
    found = Saw(frozen(chosen.r), frozen(chosen.g), counts, centre)
    found = replace(found, checks=_physical_checks(found))
    return _against_mask(found, mask, fitted) if mask else found


def _counts(cells: Sequence[int], most: int) -> tuple[int, int, int]:
    whole = np.shape(cells) == (3,) and all(isinstance(count, Integral) for count in cells)
    if not whole or min(cells[0], cells[1] + 1, cells[2]) < 1:
        raise InputError(
            f"the numbers of cells cannot be {cells}",
            "Give those of the first transducer, the gap and the second, such as 136,34,96.",
        )
    if sum(cells) > most:
        raise InputError(f"there are {sum(cells)} cells, and the limit is {most}", "Use fewer.")
    return int(cells[0]), int(cells[1]), int(cells[2])


def _centre(f0: float | None, mask: Mask | None) -> float:
    if f0 is None:
        if not (mask and mask.passes):
            raise InputError("f0 is not given", "Give the frequency at which a cell is a wavelength long.")
        f0 = (min(band.low for band in mask.passes) + max(band.high for band in mask.passes)) / 2
    if not FREQUENCY_RANGE[0] <= f0 <= FREQUENCY_RANGE[1]:
        raise InputError(
            f"the centre frequency is {f0:g} Hz", "Give one such as 200MHz, and a bounded pass band."
        )
    return float(f0)


def _reflection_limit(given: float | None) -> float:
    if given is not None and not 0 <= given < 1:
        raise InputError(f"the largest reflection is {given:g}", "Give a value from 0 to below 1.")
    return _MAX_REFLECTION if given is None else given


def _given(r: ArrayLike | None, g: ArrayLike | None, counts: tuple[int, int, int]) -> Cells:
    cells = Cells(_values(r, "r", sum(counts)), _values(g, "g", sum(counts)), counts[0])
    gap = (np.arange(len(cells.g)) >= counts[0]) & (np.arange(len(cells.g)) < counts[0] + counts[1])
    faults = [
        ("r", cells.r, abs(cells.r) >= 1, "A passive cell that lets a wave through has |r| < 1."),
        ("g", cells.g, abs(cells.g) > _MAX_COUPLING, "Divide g by the root of the port's conductance."),
        ("g", cells.g, gap & (cells.g != 0), "A cell of the gap has no source: check the numbers of cells."),
    ]
    for name, values, wrong, cure in faults:
        if wrong.any():
            raise InputError(f"cell {wrong.argmax() + 1} has {name} = {values[wrong.argmax()]:g}", cure)
    return cells


def _values(given: ArrayLike | None, name: str, count: int) -> Array:
    try:
        values = np.array(given, complex)
    except (TypeError, ValueError, OverflowError):
        values = np.array(np.nan)
    if values.ndim != 1 or values.imag.any() or not np.isfinite(values).all():
        raise InputError(f"{name} is not a list of real numbers", "Give one value for each cell.")
    if len(values) != count:
        raise InputError(
            f"{name} has {len(values)} values for {count} cells", "Give one for each, gap included."
        )
    return values.real


def _physical_checks(found: Saw) -> tuple[Check, ...]:
    s = found.global_matrix(np.linspace(*period(found.f0), _CHECK_POINTS + 1))
    transposed = s.transpose(0, 2, 1)
    advice = "The cells resonate too sharply for double precision."
    return (
        Check("symmetry", float(abs(s - transposed).max()), _ROUNDING, "largest |S − Sᵀ|", advice),
        Check(
            "losslessness",
            float(abs(s @ transposed.conj() - np.eye(4)).max()),
            _ROUNDING,
            "largest |SSᴴ − I|",
            advice,
        ),
    )


def _against_mask(found: Saw, mask: Mask, fitted: bool) -> Saw:
    margins = Margins(mask, *band_margins(cells_of(found), mask, found.f0))
    worst, (low, high) = int(margins.decibels.argmin()), period(found.f0)
    advice = f"The worst is {mask.bands[worst]}, at {format_quantity(margins.places[worst], 'Hz')}."
    if fitted:
        advice += " The search is local: try more cells, a larger --max-reflection or an easier mask."
    check = Check("mask", max(0.0, float(-margins.decibels[worst])), 0, "largest excess in dB", advice)
    notes = []
    if any(band.low < low or band.high > high for band in mask.bands):
        notes.append(
            f"The mask is kept from {format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')} only: "
            "the model's response repeats at every multiple of f0."
        )
    return replace(found, checks=(*found.checks, check), notes=tuple(notes), _margins=margins)
