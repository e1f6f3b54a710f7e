"""From the selected model to the filters that are reported: in their topologies, and accurate in dB.

The best model may give each filter strays and dispersion, of which the data fix only the joint effect. The
reported filters do without them, so that they can be compared with a design and tuned. They are fitted again
with the best model's values as their prior, or the junction would bend their inner couplings to make up for
what they lack. Then come the weights that make the stopbands count. Leakage and dispersion are put back only
where a stopband cannot be met without them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array
from synth.estimation.agreement import stop_band_error
from synth.estimation.model import LEAST_NOISE
from synth.estimation.samples import Traces
from synth.estimation.weighting import ErrorModel, fit_stop_band
from synth.multiplexer.fit import MultiplexerFit
from synth.multiplexer.junction import KnownJunction
from synth.multiplexer.model import Extra
from synth.multiplexer.plan import thinned
from synth.multiplexer.selection import HOPELESS, Selection, converged, with_best_junction
from synth.multiplexer.uncertainty import errors_against, leakage_errors, likeliest_filters

_FINAL = 500  # Frequencies in each channel's window for the last refinement, which trades noise against time.
_FINAL_STEPS = 4  # In each of its rounds. They are few, since it starts at the minimum of fewer samples.
# Two windows that barely overlap leave so short a trace between their channels that its noise cannot be
# measured, and it would take all the weight.
_SHORT = 20
_BENT = 3.0  # Standard errors by which a value must miss the likeliest, to count as bent by the junction.
# A stopband that is off by more decibels than the first calls for leakage or dispersion. They are kept if
# they leave less than the second, as a share of that error.
_CLOSE_DB, _CLOSER = 0.5, 0.7


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `fit` to report, how far its samples are `expected` to be off, and the `likeliest` filters."""

    fit: MultiplexerFit
    expected: ErrorModel
    likeliest: tuple[CouplingMatrix, ...]

    @classmethod
    def of(cls, selection: Selection, samples: Traces) -> "Estimate":
        """From the selected models, and all the samples."""
        best, plain = selection
        final = thinned(samples, best.layout.bands, _FINAL)
        kept = (x for x in final.traces if len(x) >= _SHORT or x.column in (0, x.row))
        final = replace(final, traces=tuple(kept))
        fit = converged(best.on(final), iterations=_FINAL_STEPS)
        likeliest = likeliest_filters(fit)
        if fit.layout.extras:
            fit = plain if _will_do(selection, likeliest) else _in_topologies(best, likeliest)
            fit = converged(fit.on(final), iterations=_FINAL_STEPS)
        expected = ErrorModel.of(final, fit.error)
        if fit.misfit.excess < HOPELESS:
            fit = _true_in_decibels(fit, expected)
        return cls(fit.with_positive_main_lines(), expected, likeliest)

    @cached_property
    def errors(self) -> list[Array]:
        """For each channel, a matrix of standard errors, infinite where the data determine nothing."""
        errors = list(map(errors_against, self.fit.multiplexer.matrices(), self.likeliest))
        if Extra.LEAKAGE in self.fit.layout.extras:
            for own, leakage in zip(errors, leakage_errors(self.fit), strict=True):
                own[0, -1] = own[-1, 0] = own[0, -1] or leakage
        return errors


def stop_band_errors(fit: MultiplexerFit, expected: ErrorModel) -> list[float]:
    """For each channel, the `stop_band_error` in dB of its transmission from the common port."""
    samples = fit.samples
    paths = ((samples.row == port) & (samples.column == 0) for port in range(1, samples.ports))
    return [stop_band_error(expected, fit.error, path) for path in paths]


def _will_do(selection: Selection, likeliest: tuple[CouplingMatrix, ...]) -> bool:
    """Whether the plain model leaves only noise, and has neither bent its filters nor added loss to do so."""
    best, plain = selection
    if len(plain.multiplexer.junction.losses) > len(best.multiplexer.junction.losses):
        return False
    pairs = zip(plain.multiplexer.matrices(), likeliest, strict=True)
    near = all(
        (errors_against(own, other) <= _BENT * np.asarray(other.uncertainty)).all() for own, other in pairs
    )
    return near and (plain.near_noise or plain.misfit.excess < LEAST_NOISE)


def _in_topologies(best: MultiplexerFit, likeliest: tuple[CouplingMatrix, ...]) -> MultiplexerFit:
    """The fit without its extras, held near the likeliest values."""
    fit = best.with_extras(Extra.NONE)
    fit = fit.changed(layout=replace(fit.layout, anchors=likeliest))
    return converged(fit) if isinstance(fit.multiplexer.junction, KnownJunction) else with_best_junction(fit)


def _true_in_decibels(fit: MultiplexerFit, expected: ErrorModel) -> MultiplexerFit:
    """The fit with weights that make the stopbands count, and with the extras that those call for."""
    best = fit_stop_band(fit, expected, converged)
    for extras in (Extra.LEAKAGE, Extra.DISPERSION, Extra.LEAKAGE | Extra.DISPERSION):
        if (error := max(stop_band_errors(best, expected))) > _CLOSE_DB:
            trial = fit_stop_band(fit.with_extras(extras), expected, converged)
            best = trial if max(stop_band_errors(trial, expected)) < _CLOSER * error else best
    return best
