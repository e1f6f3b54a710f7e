"""The folded filter of the resonances that the data show: the start of every search, and its yardstick."""

from dataclasses import replace

from synth.coupling.extraction import seeds
from synth.coupling.extraction.model import Fit, Model
from synth.coupling.extraction.survey import Survey, with_count
from synth.coupling.extraction.uncertainty import VAGUE, Posterior
from synth.coupling.topology import Topology
from synth.data.arrays import Array

SOUND = 0.02  # The folded form follows any band-pass filter more closely than this, beside the noise.

_WORTH_A_RESONATOR = 2.5  # A true resonator divides the misfit by more; a false one gains less.
_BY_CHANCE = 25.0  # The χ² that a needless resonator can take out of the noise.
_MORE_TRIED = 3  # Orders tried after the last that was worth it.


def folded_fit(found: Survey, spurs: Array) -> Fit:
    """The folded filter that has a survey's poles, less the spurious ones."""
    seed = seeds.from_poles(found.samples, found.feeds, found.poles, spurs)
    model = Model(found.samples, Topology.parse("folded", seed.order), spurs=len(spurs))
    fit = model.fit(seed, stages=0)
    return fit if fit.excess < SOUND else min(fit, model.fit(seed), key=lambda each: each.rms)


def best_folded(found: Survey, spurs: Array, order: int) -> Fit:
    """`folded_fit`; or that of the whole order, if the survey missed resonances that matter."""
    fit = folded_fit(found, spurs)
    if len(spurs) or fit.at_noise or (fit.state.order >= order and fit.excess < SOUND):
        return fit
    other = folded_fit(with_count(found, order), spurs)
    return other if _WORTH_A_RESONATOR * other.excess < fit.excess else fit


def by_trial(found: Survey, spurs: Array, most: int) -> Survey:
    """The survey with as many resonators as a folded filter needs, where poles alone leave that in doubt.

    Loss, noise and narrow sweeps blur the last poles, which a filter's far fewer unknowns still bring out.
    """
    if len(spurs):
        return found
    fit = folded_fit(found, spurs)
    best = _fewer(found, spurs, fit) if fit.at_noise else _more(found, spurs, fit, most)
    return replace(best, order=len(best.poles))


def _fewer(found: Survey, spurs: Array, fit: Fit) -> Survey:
    """Drop the weakest pole as long as the filter fits as well without it."""
    while len(found.poles) > 1:
        trial = with_count(found, len(found.poles) - 1)
        smaller = folded_fit(trial, spurs)
        if smaller.squares > fit.squares + _BY_CHANCE * Posterior(fit).variance:
            break
        found, fit = trial, smaller
    return found


def _more(found: Survey, spurs: Array, fit: Fit, most: int) -> Survey:
    """Add poles as long as one of the next few is worth it."""
    for count in range(len(found.poles) + 1, most + 1):
        if fit.at_noise or count > len(found.poles) + _MORE_TRIED * (1 + (fit.excess > SOUND)):
            break
        trial = with_count(found, count)
        if _better(larger := folded_fit(trial, spurs), fit):
            found, fit = trial, larger
    return found


def _better(larger: Fit, smaller: Fit) -> bool:
    """Whether the data call for a filter of higher order."""
    if smaller.excess > SOUND:
        return larger.excess < smaller.excess
    worth = _WORTH_A_RESONATOR * max(larger.excess, larger.chance / 2) < smaller.excess
    return worth and Posterior(larger).largest_error < VAGUE
