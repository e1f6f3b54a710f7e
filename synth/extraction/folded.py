"""The folded filter of the resonances that the data show: the start of every search, and its yardstick."""

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.extraction import seeds
from synth.extraction.model import Fit, Model
from synth.extraction.survey import Survey, with_count

SOUND = 0.02  # The folded form follows any band-pass filter more closely than this, beside the noise.
WORTH_A_RESONATOR = 2.5  # A true resonator divides the misfit by more; a false one seldom does.


def folded_fit(found: Survey, spurs: Array) -> Fit:
    """The folded filter that has a survey's poles, less the spurious ones."""
    seed = found.seed or seeds.from_poles(found.samples, found.feeds, found.poles, spurs)
    model = Model(found.samples, Topology.parse("folded", seed.order), spurs=len(spurs))
    fit = model.fit(seed, stages=0)
    return fit if fit.excess < SOUND else min(fit, model.fit(seed), key=lambda each: each.rms)


def best_folded(found: Survey, spurs: Array, order: int) -> Fit:
    """`folded_fit`; or that of the whole order, if the survey missed resonances that matter."""
    fit = folded_fit(found, spurs)
    if len(spurs) or fit.at_noise or (fit.state.order >= order and fit.excess < SOUND):
        return fit
    other = folded_fit(with_count(found, order), spurs)
    return other if WORTH_A_RESONATOR * other.excess < fit.excess else fit
