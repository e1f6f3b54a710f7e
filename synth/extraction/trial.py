"""The order and the spurious modes by trial of folded filters, where the poles alone leave them in doubt.

Loss, noise and narrow sweeps blur the last poles, which a filter's far fewer unknowns still bring out.
"""

from dataclasses import replace

import numpy as np

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.extraction import seeds
from synth.extraction.folded import SOUND, WORTH_A_RESONATOR, folded_fit
from synth.extraction.model import Fit
from synth.extraction.prior import strangeness, weakest_link
from synth.extraction.pruning import pruned
from synth.extraction.survey import Survey, with_count
from synth.extraction.uncertainty import SURE, VAGUE, Posterior

_BY_CHANCE = 25.0  # The χ² that a needless resonator can take out of the noise.
_MORE_TRIED = 3  # Orders tried after the last that was worth it.
_CONTESTS = 1.8  # A further resonator that divides the misfit by more may be a true one.
_AS_GOOD = 1.1  # A spurious mode that is fitted as a resonator mostly raises the error by far more.
_BROKEN = 0.15  # A mode that bypasses the filter hangs on the folded main line by a weaker link than this.
_FAR_OFF = 2.5  # A larger offset is likelier a spurious mode's than a resonator's.
_DRAWS = 2  # Guesses at where a further mode lies.


def by_trial(found: Survey, spurs: Array, most: int) -> Survey:
    """The survey with as many resonators as a folded filter needs, up to `most`."""
    if len(spurs):
        return found
    fit = folded_fit(found, spurs)
    if found.faint:
        found, fit = _fewer(found, spurs, fit) if fit.at_noise else _more(found, spurs, fit, most)
        found = replace(found, order=len(found.poles))
    return _with_unseen(found, fit, most)


def truly_spurious(found: Survey, spurs: Array) -> Array:
    """The spurious modes, less those that fit as well as the resonators of a plausible filter.

    Loss hides the mismatch of a detuned middle resonator, and a cross coupling bypasses one.
    """
    while len(spurs):
        apart, within = folded_fit(found, spurs), folded_fit(found, spurs[:-1])
        if within.rms > _AS_GOOD * apart.rms or not _plausible(within, apart):
            break
        spurs = spurs[:-1]
    return spurs


def _plausible(within: Fit, apart: Fit) -> bool:
    values = within.state.values
    if strangeness(values) < strangeness(apart.state.values):
        return True
    chained = weakest_link(values) > _BROKEN and abs(values.diagonal()).max() < _FAR_OFF
    return bool(chained and Posterior(within).largest_error < VAGUE)


def _fewer(found: Survey, spurs: Array, fit: Fit) -> tuple[Survey, Fit]:
    """Drop the weakest pole as long as the filter fits as well without it."""
    while len(found.poles) > 1:
        trial = with_count(found, len(found.poles) - 1)
        smaller = folded_fit(trial, spurs)
        if smaller.squares > fit.squares + _BY_CHANCE * Posterior(fit).variance:
            break
        found, fit = trial, smaller
    return found, fit


def _more(found: Survey, spurs: Array, fit: Fit, most: int) -> tuple[Survey, Fit]:
    """Add poles as long as one of the next few is worth it."""
    for count in range(len(found.poles) + 1, most + 1):
        if fit.at_noise or count > len(found.poles) + _MORE_TRIED * (1 + (fit.excess > SOUND)):
            break
        trial = with_count(found, count)
        if _better(larger := folded_fit(trial, spurs), fit):
            found, fit = trial, larger
    return found, fit


def _better(larger: Fit, smaller: Fit) -> bool:
    """Whether the data call for a filter of higher order."""
    if smaller.excess > SOUND:
        return larger.excess < smaller.excess
    return _gain(larger, smaller) > WORTH_A_RESONATOR and Posterior(larger).largest_error < VAGUE


def _with_unseen(found: Survey, fit: Fit, most: int) -> Survey:
    """Add resonators that show no pole of their own, as long as each is worth it and well determined."""
    rng = np.random.default_rng(0)
    while not fit.at_noise and (order := fit.state.order + 1) <= most:
        model = replace(fit.model, topology=Topology.parse("folded", order))
        guesses = (seeds.resized(fit.state, order, rng) for _ in range(_DRAWS))
        larger = min(map(model.fit, guesses), key=lambda each: each.rms)
        gain = _gain(larger, fit)
        # Unequal Qs in another topology leave a misfit below the noise, which a false resonator can take up.
        slight = fit.excess < fit.noise
        if gain < WORTH_A_RESONATOR or slight or Posterior(pruned(larger)).largest_error > SURE:
            return replace(found, contested=gain > _CONTESTS)
        fit, poles = larger, larger.state.poles()
        poles = poles[np.argsort(-poles.imag)]
        found = replace(found, feeds=fit.state.feeds, poles=poles, order=order, seed=fit.state)
    return found


def _gain(larger: Fit, smaller: Fit) -> float:
    """The factor by which the misfit falls, as far as the noise lets that be seen."""
    return smaller.excess / max(larger.excess, larger.chance / 2)
