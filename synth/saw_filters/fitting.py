"""The r and g of each cell, fitted to a mask on the electrical transfer function.

With z = exp(2πj f/f0), the response repeats every f0. Since r and g are real, |T| is also even about f0. So
the mask is folded onto the offsets |f − f0|/f0 from 0 to 1/2.

The fit starts from two windowed transducers without reflectors, and lowers the squared excess of |T| over the
mask by Levenberg-Marquardt. It is a local search.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array, decibels
from synth.data.findings import Finding
from synth.data.mask import Mask, Requirement
from synth.data.progress import Progress
from synth.estimation.least_squares import Problem, least_squares
from synth.saw_filters.cells import Cells, transfer, transfer_with_derivatives

# Points to a lobe of the response, which is f0/N wide for N cells. The fit takes few, for speed. More are
# searched for the peaks between those, and the verdict has a finer grid than the fit has seen.
_FIT_DENSITY, _SEARCH_DENSITY, _CHECK_DENSITY = 4, 32, 100
_LEAST_POINTS = 9  # Added to each band, so that one narrower than a lobe is sampled too.
# A round takes a few steps and then adds the peaks that the samples missed. Their number bounds the time.
_ROUNDS, _ROUND_STEPS = 25, 10
_STALLED = 0.98  # A round that leaves more than this share of its cost ends the search.
# The fit aims inside each limit, so that the peaks between samples keep it too: by so many decibels in a stop
# band, and by this share of the allowed insertion loss in a passband.
_STOP_MARGIN_DB, _PASS_MARGIN = 1.0, 0.1
_ENOUGH_MARGIN = 0.1  # The search ends when this share of those margins is kept everywhere.
_MET = 1e-6  # A cost at which every sample has nearly all of its margin.
_PASS_WEIGHT = 10  # Since a passband's margin is about a tenth of a stopband's.
_KAISER_BETA = 4.0  # Of the window that starts each transducer: side lobes near −45 dB.


class _Samples(NamedTuple):
    """Offsets from f0, the limit on |T| in dB at each, and +1 for a ceiling or −1 for a floor."""

    offsets: Array
    levels: Array
    signs: Array

    @property
    def margins(self) -> Array:
        """The decibels by which the fit aims to keep each limit."""
        return np.where(self.signs > 0, _STOP_MARGIN_DB, -_PASS_MARGIN * self.levels)


def fit_cells(
    counts: tuple[int, int, int], mask: Mask, f0: float, max_reflection: float, progress: Progress
) -> Cells:
    """Cells that meet the mask, or else the nearest found. `counts` are (transducer, gap, transducer).

    Each round lowers the squared excess over the limits, and then adds the peaks that lay between samples.
    """
    total, first = sum(counts), counts[0]
    sources = np.r_[:first, total - counts[2] : total]

    def unpack(x: Array) -> Cells:
        g = np.zeros(total)
        g[sources] = x[total:]
        return Cells(x[:total], g, first)

    samples, fine = (_samples(mask, f0, density * total) for density in (_FIT_DENSITY, _SEARCH_DENSITY))
    x = np.r_[
        np.zeros(total), _windowed_transducer(counts[0], samples), _windowed_transducer(counts[2], samples)
    ]
    bound = np.r_[np.full(total, max_reflection), np.full(len(sources), np.inf)]
    tried = []
    for done in range(_ROUNDS):
        progress(done, _ROUNDS)
        problem = _problem(unpack, np.r_[:total, total + sources], samples)
        before = np.sum(problem(x)[0] ** 2)
        found = least_squares(
            problem, x, lower=-bound, upper=bound, scale=1.0, target=_MET, max_iterations=_ROUND_STEPS
        )
        x, excess = found.x, _excess(unpack(found.x), fine)
        tried.append((excess.max(), x))
        short = excess + _ENOUGH_MARGIN * fine.margins
        if short.max() <= 0 or found.cost > max(_STALLED * before, _MET):
            break
        worst = (short > 0) & (short >= np.roll(short, 1)) & (short >= np.roll(short, -1))
        worst &= ~np.isin(fine.offsets, samples.offsets)
        samples = _Samples(*np.hstack([samples, np.array(fine)[:, worst]]))
    return unpack(min(tried, key=lambda trial: trial[0])[1])


def band_margins(cells: Cells, mask: Mask, f0: float) -> tuple[Array, Array]:
    """Each band's least margin in dB and its frequency, on a finer grid than the fit has seen."""
    count = _CHECK_DENSITY * len(cells.r) // 2
    offsets = np.linspace(0, 0.5, count + 1)
    edges = np.clip([f for band in mask.bands for f in (band.low, band.high)], *period(f0))
    response = transfer(cells, np.exp(2j * np.pi * np.r_[offsets, edges / f0]))
    return mask.worst(
        np.r_[f0 * (1 - offsets), f0 * (1 + offsets), edges], np.r_[response[: count + 1], response]
    )


def period(f0: float) -> tuple[float, float]:
    """The one period of the response that is modelled."""
    return f0 / 2, 3 * f0 / 2


def mask_fault(mask: Mask, f0: float, *, fitted: bool) -> Finding | None:
    """What is wrong if a mask lies outside the period, or, for a fit, contradicts its own mirror image."""
    low, high = period(f0)
    for band in mask.bands:
        within, overlaps = low <= band.low and band.high <= high, band.low < high and low < band.high
        if not (within if band.kind == "pass" else overlaps):
            cause, advice = (
                "{band} is outside the model's span",
                "With this f0, keep it from {low:Hz} to {high:Hz}.",
            )
            return Finding("band-outside-period", cause, advice, band=str(band), low=low, high=high)
    for kept, stopped in product(mask.passes, mask.stops) if fitted else ():
        (a, b), (c, d) = _folded(kept, f0), _folded(stopped, f0)
        if max(a, c) <= min(b, d) and stopped.loss_db > kept.loss_db:
            cause = "the response is symmetric about f0, so {passing} and {stopping} are in conflict"
            advice = "Put {arg.f0} at the middle of the passband."
            return Finding("mask-not-even", cause, advice, passing=str(kept), stopping=str(stopped))
    return None


def _folded(band: Requirement, f0: float) -> tuple[float, float]:
    """The least and the greatest offset |f − f0|/f0 in a band."""
    low, high = np.clip([band.low / f0 - 1, band.high / f0 - 1], -0.5, 0.5)
    return max(low, -high, 0), max(high, -low)


def _samples(mask: Mask, f0: float, density: float) -> _Samples:
    rows = []
    for band in mask.bands:
        low, high = _folded(band, f0)
        offsets = np.linspace(low, high, _LEAST_POINTS + int(density * (high - low)))
        rows += [(offset, -band.loss_db, 1 if band.kind == "stop" else -1) for offset in offsets]
    return _Samples(*np.array(rows).T)


def _windowed_transducer(count: int, samples: _Samples) -> Array:
    """The g of a windowed low-pass prototype, whose conductance matches its port in the passband."""
    order = np.argsort(samples.offsets)
    grid, places = np.linspace(0, 0.5, 8 * count + 1), np.arange(count) - (count - 1) / 2
    shape = np.interp(grid, samples.offsets[order], samples.signs[order] < 0)
    g = np.kaiser(count, _KAISER_BETA) * (np.cos(2 * np.pi * np.outer(places, grid)) @ shape)
    passing = np.exp(2j * np.pi * np.outer(samples.offsets[samples.signs < 0], places))
    return g / abs(passing @ g).max()


def _excess(cells: Cells, samples: _Samples) -> Array:
    """The decibels by which each sample breaks its limit."""
    response = transfer(cells, np.exp(2j * np.pi * samples.offsets))
    return samples.signs * (decibels(response) - samples.levels)


def _problem(unpack: Callable[[Array], Cells], free: Array, samples: _Samples) -> Problem:
    """The relative excess of |T| over each limit, and nothing where a limit is kept."""
    z, stops = np.exp(2j * np.pi * samples.offsets), samples.signs > 0
    targets = 10 ** ((samples.levels - samples.signs * samples.margins) / 20)
    weights = samples.signs / targets * np.where(stops, 1, _PASS_WEIGHT)

    def problem(x: Array) -> tuple[Array, Callable[[], Array]]:
        response, derivatives = transfer_with_derivatives(unpack(x), z)
        excess = weights * (abs(response) - targets)
        direction = weights * (excess > 0) * np.exp(-1j * np.angle(response))
        return np.maximum(excess, 0), lambda: (derivatives()[free] * direction).real.T

    return problem
