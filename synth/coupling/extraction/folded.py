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
    best, least, count = found, folded_fit(found, spurs), len(found.poles)
    while (
        not least.at_noise
        and count < most
        and (count < len(best.poles) + _MORE_TRIED or least.excess > SOUND)
    ):
        count += 1
        trial = with_count(best, count)
        fit = folded_fit(trial, spurs)
        if _better(fit, least):
            best, least = trial, fit
        if count > len(best.poles) + 2 * _MORE_TRIED:
            break
    return replace(best, order=len(best.poles))


def _better(larger: Fit, smaller: Fit) -> bool:
    """Whether the data call for a filter of higher order."""
    if smaller.excess > SOUND:
        return larger.excess < smaller.excess
    worth = _WORTH_A_RESONATOR * max(larger.excess, larger.chance / 2) < smaller.excess
    return worth and Posterior(larger).largest_error < VAGUE
