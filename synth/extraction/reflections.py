"""A filter from its reflections alone: one port's, or both ports' while nothing passes between them.

Each reflection shows the resonators from its port inwards, as far as loss and detuning let it. It is fitted
as a filter of its own, and the whole filter is joined from those. The resonators that neither port sees stay
in the matrix, held by the prior alone, and so come out as undetermined.
"""

from dataclasses import replace

from synth.coupling.equivalents import rotations_to
from synth.coupling.topology import Topology
from synth.data.progress import Progress
from synth.extraction.chains import chain, ends_open, joined
from synth.extraction.measurement import Measurement
from synth.extraction.model import MOST_POINTS, FilterFit, FilterModel
from synth.extraction.order import MOST_RESONATORS, Selection
from synth.extraction.passband import locate, reach_of, window
from synth.extraction.request import Request
from synth.extraction.state import FilterSamples


def from_each_port(data: Measurement, request: Request, progress: Progress) -> dict[int, Selection]:
    """The filter that each reflection shows by itself, all in one band."""
    found, alone = {}, replace(request, order=None, topology=None, start=None, near=None)
    for entry in data.entries:
        found[entry[0]] = selection = locate(replace(data, entries=(entry,)), alone, progress)
        alone = replace(alone, f0=selection.best.samples.band.f0, bw=selection.best.samples.band.bw)
    return found


def is_whole(seen: dict[int, Selection], request: Request) -> bool:
    """Whether a single port shows the whole filter, so that nothing needs joining."""
    (port, selection), *others = seen.items()
    enough = selection.order >= (request.order or request.least_order)
    return enough and not others and not ends_open(selection.best.plain.state, port)


def fit_joined(
    data: Measurement, seen: dict[int, Selection], request: Request
) -> tuple[FilterFit, FilterSamples]:
    """The fit of the whole filter to all the reflections, and the samples before thinning."""
    bests = {port: selection.best for port, selection in seen.items()}
    counts = [best.order for best in bests.values()]
    shut = all(ends_open(best.plain.state, port) for port, best in bests.items())
    least = min(sum(counts) + 1 if shut else max(counts), MOST_RESONATORS)
    order = request.order or max(least, request.least_order)
    topology = Topology.parse(request.topology or ("inline" if shut else "folded"), order)
    poles = [pole for best in bests.values() for pole in best.resonances.poles]
    samples = window(data, next(iter(bests.values())).samples.band, order, reach_of(poles))
    chains = {port: chain(best.like(best.plain).resonances) for port, best in bests.items()}
    seed, hidden = joined(chains, order, shorted=shut)
    if not topology.allowed.diagonal(1).all():
        seed = seed.transformed(rotations_to(seed.values, topology)[0][0])
    return FilterModel(samples.thinned(MOST_POINTS), topology, shorted=hidden * shut).fit(seed), samples
