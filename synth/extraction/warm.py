"""The fit that starts from an earlier result or a design."""

from dataclasses import replace

import numpy as np

from synth.coupling.topology import Topology
from synth.data.band import Band
from synth.data.sweep import Sweep
from synth.extraction import resonances
from synth.extraction.model import MOST_POINTS, Fit, Model
from synth.extraction.passband import reach_of, window
from synth.extraction.request import Request
from synth.extraction.result import Extraction
from synth.extraction.samples import Samples
from synth.extraction.state import Filter
from synth.extraction.uncertainty import VAGUE, Posterior
from synth.extraction.units import filter_of

_AS_GOOD = 1.3  # Model error changes by less than this factor from one state of tuning to the next.
_ITERATIONS = 20  # A start that needs more is no better than a cold one.


def start_of(request: Request, band: Band) -> Filter | None:
    """The request's start in the fit's variables."""
    matrix, start = request.start_matrix, request.start
    if matrix is None:
        return None
    if isinstance(start, Extraction) and matrix.band == band:
        return start._branches.fit.state
    feeds = start.feeds if isinstance(start, Extraction) else ()
    return filter_of(matrix, feeds, band).upright(Topology.from_mask(matrix.values))


def model_for(samples: Samples, topology: Topology, request: Request, spurs: int) -> Model:
    """The model without free slopes. It holds those of the start, unless they are to be fitted anew."""
    start = start_of(request, samples.band)
    held = start.slope if start is not None and start.slope.any() and not request.dispersion else None
    return Model(samples, topology, held_slope=held, spurs=spurs)


def warm_fit(sweep: Sweep, request: Request) -> tuple[Fit, Samples] | None:
    """The start refined on the new sweep, and the samples before thinning; None if there is no start."""
    band = request.band
    if band is None or request.topology is None or (state := start_of(request, band)) is None:
        return None
    spurious = 1j * state.spurs[:, 3] - state.spurs[:, 0]
    samples = window(sweep, band, state.order, reach_of(np.concatenate([state.poles(), spurious])))
    thinned = samples.thinned(MOST_POINTS)
    if not isinstance(request.start, Extraction):
        state = _with_feeds(state, thinned)
    model = model_for(thinned, Topology.parse(request.topology, state.order), request, len(state.spurs))
    expected = request.start.rms if isinstance(request.start, Extraction) else 1.0
    model = replace(model, dispersion=request.dispersion)
    return model.polish(state, iterations=_ITERATIONS, expected=expected), samples


def holds(fit: Fit, request: Request) -> bool:
    """Whether a warm fit is down to the noise, or as good as its start was, so that no search is needed."""
    if fit.at_noise:  # Where entries are left open, only a search shows how far.
        return Posterior(fit).largest_error < VAGUE
    if not isinstance(request.start, Extraction) or not request.start.passed:
        return False
    return fit.excess < _AS_GOOD * request.start._branches.fit.excess


def _with_feeds(state: Filter, samples: Samples) -> Filter:
    """The filter behind the feeds that bring its response closest to the samples."""
    feeds = resonances.rough_feeds(samples)
    flat, width = np.ones((len(samples), 1)), 9 / np.ptp(samples.offset)
    turns = samples.data * replace(state, feeds=feeds).response(samples).conj()
    for (port, _), turn in zip(samples.paths[1:], turns[1:], strict=True):
        slope = resonances.best_slope(samples.offset, turn, flat, width)
        feeds[port, :2] += np.angle(turn @ np.exp(-1j * slope * samples.offset)) / 2, slope / 2
    through = np.vdot(replace(state, feeds=feeds).response(samples)[0], samples.data[0])
    if len(samples.paths) == 2:
        feeds[1 - samples.paths[1][0], 0] += np.angle(through)
    elif through.real < 0:
        feeds[1, 0] += np.pi
    return replace(state, feeds=feeds)
