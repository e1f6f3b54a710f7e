"""Model-order selection for a measured sweep of lines and stubs.

The starts are the usual filters, of stepped lines and of open or shorted stubs between lines, and the steps
that each port's reflection shows by layer peeling. The nearest are fitted. From the best, lines and stubs
that are not significant are removed, and a line is added at a port if that improves the fit enough.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice, product

import numpy as np

from synth.darlington import kuroda
from synth.darlington.cascade.sections import Branch, Line, Part, Sections
from synth.darlington.lines.model import LinesFit, solve
from synth.data.arrays import Array
from synth.data.progress import Progress
from synth.estimation.cables import Cabled, cable_terms
from synth.estimation.choice import DOUBTFUL, HOPELESS, best_of, climbed, is_settled
from synth.estimation.port_extension import SLOPE
from synth.estimation.weighting import with_samples

_MOST_LINES = 19  # Of a start, unless more are asked for.
_CONTRASTS = (1.5, 2.2, 3.2)  # Of a stepped line's impedances with the ports'.
_STUBS = {
    "C": ((0.4, 0.9), (1.3, 2.2)),
    "L": ((0.15, 0.4, 1.0), (0.9,)),
}  # Open and shorted, and their lines.
_START_LOSS = 0.005  # In nepers.
_ROUGH_POINTS, _FINAL_POINTS = 160, 2000
_STARTS, _ROUGH_STEPS = 12, 15  # The most starts that are fitted, and for how long.
_TRIES = 2  # Of the inner lines, so many are tried without.
_CLOSE = 0.1  # A start with a larger rms error is improved only if there is no better.
_PRECURSOR = 2e-3  # The share of the power that may seem to come back before the first step's echo.
_ECHOES = 12  # It is summed over so many lines' lengths.
_MOST_STEP = 0.9  # A peeled step reflects no more, whatever the noise makes of it.


@dataclass
class Search:
    """The search for lines and stubs, of which there are `order` if that is given."""

    samples: Cabled
    load: float
    order: int | None
    progress: Progress

    def run(self) -> LinesFit:
        """The best that comes of the nearest starts. It may be poor."""
        rough, trials = self.samples.informative(_ROUGH_POINTS), self.samples.trial_slopes()
        counts = [self.order] if self.order else range(1, _MOST_LINES + 1)
        peeled = [_peeled(self.samples, port, trials[port], max(counts)) for port in (0, 1)]
        starts = [x for count in counts for x in (_joined(peeled, count, self.load), *_usual_filters(count))]
        angles = np.tile(0.5j * np.pi * rough.position + _START_LOSS, (max(counts), 1))
        responses = [
            solve(x, np.array(kuroda.impedances(x)), angles, self.load, rough.kinds).waves.s for x in starts
        ]
        slopes, squares = rough.aligned(np.array(responses), trials)
        fits: list[LinesFit] = []
        for k in np.argsort(squares)[:_STARTS].tolist():
            fit = LinesFit.start(starts[k], rough, self.load, cable_terms(slopes[k])).fitted(_ROUGH_STEPS)
            fits.append(self._improved(fit.fitted()) if fit.rms < _CLOSE else fit)
            self.progress(len(fits), None)
            if is_settled(fits[-1]):
                break
        return self._finished(best_of(fits))

    def run_from(self, sections: Sections, ports: Array) -> LinesFit:
        """The same from given sections, whose impedances are over port 1's, behind the ports' terms."""
        return self._finished(
            LinesFit.start(sections, self.samples.informative(_ROUGH_POINTS), self.load, ports).fitted()
        )

    def _finished(self, fit: LinesFit) -> LinesFit:
        fit = with_samples(fit, self.samples.informative(_FINAL_POINTS))
        return self._improved(fit.fitted()) if fit.rms < HOPELESS else fit

    def _improved(self, fit: LinesFit) -> LinesFit:
        return climbed(fit, lambda x: (start.fitted() for start in self._changes(x)))

    def _changes(self, fit: LinesFit) -> Iterator[LinesFit]:
        """Starts without a doubtful line or stub, with the ports' mismatch, or with other lines."""
        model, sections = fit.model, fit.sections()
        logs, errors = fit.x[: model.count], fit.known().errors[: model.count]

        def start(changed: Sections, port: int = 0, lines: int = 0) -> LinesFit:
            ports = fit.ports.copy()
            ports[port, SLOPE] += lines * np.pi / 2
            return LinesFit.start(changed, model.samples, self.load, ports)

        for k in [] if self.order or len(sections) < 2 else np.argsort(-errors).tolist():
            place = int(model.places[k])
            rest, port = sections[:place] + sections[place + 1 :], int(place > 0)
            if not isinstance(sections[place], Line):
                if DOUBTFUL * errors[k] ** 2 > 1:
                    yield start(rest)
            elif (
                place in (0, len(sections) - 1)
                and (logs[k] - port * np.log(self.load)) ** 2 < DOUBTFUL * errors[k] ** 2
            ):
                yield start(rest, port, -1)
        if is_settled(fit):
            return
        if not model.mismatched:
            yield fit.mismatched()
        if not self.order:
            yield start((Line(1.0), *sections), 0, 1)
            yield start((*sections, Line(self.load)), 1, 1)
            # Deep in a filter, a start may have made two lines of one.
            inner = [start(sections[:k] + sections[k + 1 :]) for k in range(1, len(sections) - 1)]
            yield from sorted(inner, key=lambda x: x.squares)[:_TRIES]


def _usual_filters(count: int) -> Iterator[Sections]:
    """Filters of so many lines and stubs, with impedances over the ports'."""
    taper = np.ones(count)
    taper[[0, -1]] = 0.7  # The ends of a Chebyshev filter are the mildest.
    for contrast, way in product(_CONTRASTS, (1, -1)):
        yield tuple(map(Line, (contrast ** (way * taper * (-1) ** np.arange(count))).tolist()))
    for kind, (stubs, lines) in _STUBS.items():
        for stub, line, way in product(stubs, lines, (1, -1)):
            pair = Branch("shunt", Part("L", stub) if kind == "L" else Part("C", 1 / stub)), Line(line)
            yield tuple(islice(cycle(pair[::way]), count))


def _peeled(samples: Cabled, port: int, slopes: Array, count: int) -> Array:
    """The impedances, over the port's, of the first lines behind a port, by Schur's algorithm.

    The first step's reflection is the mean of the port's over a period, in which the later echoes cancel. The
    cable is the longest of the `slopes` that leaves no echo before that one.
    """
    reflection, u = samples.values[samples.kinds == 2 * port][0], samples.position
    # The response repeats, mirrored, with each quarter wave. A wrong cable could cancel itself over two.
    reflection, u = reflection[u <= u[0] + 1], u[u <= u[0] + 1]
    folded = abs((u + 1) % 2 - 1)
    rising, weights = np.argsort(folded), np.empty(len(u))
    weights[rising] = np.diff(np.r_[0, (folded[rising][1:] + folded[rising][:-1]) / 2, 1])
    turn, trials = np.exp(1j * np.pi * u), reflection * np.exp(-2j * np.outer(slopes, u))
    early = ((trials @ (weights / turn ** np.arange(1, _ECHOES)[:, None]).T).real ** 2).sum(axis=1)
    dips = np.flatnonzero((early <= np.r_[early[1:], np.inf]) & (early <= 2 * early.min() + _PRECURSOR))
    left, steps = trials[dips[0]], []
    for _ in range(count):
        steps.append(float(np.clip((left @ weights).real, -_MOST_STEP, _MOST_STEP)))
        left = (left - steps[-1]) / (1 - steps[-1] * left) * turn
        left /= np.maximum(abs(left), 1)
    return np.exp(2 * np.arctanh(steps).cumsum())


def _joined(peeled: list[Array], count: int, load: float) -> Sections:
    """So many lines, each as the nearer port shows it."""
    near, far = peeled[0][: (count + 1) // 2], load * peeled[1][: count // 2]
    return tuple(map(Line, np.r_[near, far[::-1]].tolist()))
