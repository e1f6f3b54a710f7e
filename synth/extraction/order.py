"""Model-order selection: how many of the resonances are the filter's, and whether the data bear that out.

Counting poles settles most filters. But loss, noise and narrow sweeps blur the last poles, and a detuned
filter can trap a mode that no port sees. A filter has far fewer unknowns than a rational function, so where
the count is in doubt, folded filters of the neighbouring orders are fitted and compared.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.extraction.model import FilterFit, prior_chi_square
from synth.extraction.resonances import TRAPPING_ORDER, Resonances
from synth.extraction.seeds import SOUND, WORTH_A_RESONATOR, folded_fit, resized
from synth.extraction.state import FilterSamples
from synth.extraction.uncertainty import SURE, VAGUE, Uncertainty, pruned

MOST_RESONATORS = 30  # Beyond this, no measurement sees the middle of the filter.
MATCHED = 0.45  # The largest |S11| in a pass band that still counts as tuned: 7 dB of return loss.

_STOPPED = 0.2  # Transmission falls below this share of its peak between the band and a spurious mode.
_APART = 1.3  # Beside a matched band, a pole so many half bands from the centre is spurious.
_FAR_APART = 1.7  # The same beside a band that is not matched, if the given order has no room for the pole.
_AS_GOOD = 1.1  # A spurious mode that is fitted as a resonator mostly raises the error by far more.
_BROKEN = 0.15  # A mode that bypasses the filter hangs on the folded main line by a weaker link than this.
_FAR_OFF = 2.5  # A larger offset is likelier a spurious mode's than a resonator's.

_BY_CHANCE = 25.0  # The χ² that a needless resonator can take out of the noise.
_MORE_TRIED = 3  # Orders tried after the last that was worth it, since one pole alone may not help.
_CONTESTS = 1.8  # A further resonator that divides the misfit by more may be a true one.
_DRAWS = 2  # Guesses at where a further mode lies. Each costs a whole fit.

# Shares of the peak transmission, as `_openness` gives them. The less passes, the better a mode can hide.
_OPEN, _SHUT, _SEALED = 0.5, 0.25, 0.06
_EVEN = 0.85  # A resonator that is left out weakens the main line there to less than this share of the rest.
_WEAK = 0.4  # Cross couplings alone seldom weaken it this much, so that is suspect however much passes.


@dataclass(frozen=True, eq=False)
class Selection:
    """The samples to fit, their resonances, the indices of the spurious ones, and the filter's order.

    `adopted` counts the resonances that lie like spurious modes, but were taken for resonators.
    """

    samples: FilterSamples
    resonances: Resonances
    spurious: Array
    order: int
    adopted: int = 0

    @property
    def seen(self) -> int:
        """How many of the filter's resonances the data surely show."""
        return self.resonances.order - len(self.spurious)


def select_order(samples: FilterSamples, found: Resonances, order: int | None, least: int) -> Selection:
    """Set the spurious modes apart, and choose an order of at least `least` unless one is given."""
    outlying = _outlying_modes(found, order)
    if order is not None:
        return Selection(samples, found, outlying, order)
    spurious = _truly_spurious(found, outlying)
    if found.may_miss_one and not len(spurious):
        found = _by_folded_fits(found, min(MOST_RESONATORS, len(found.samples) // 2 - 5))
    order = max(found.order - len(spurious), least)
    return Selection(samples, found, spurious, order, len(outlying) - len(spurious))


def _outlying_modes(found: Resonances, order: int | None) -> Array:
    """The indices of the poles that lie like spurious modes, and not like detuned resonators.

    A resonator that is so far off would spoil the match, so a matched pass band shows that all are in it.
    """
    count = len(found.poles)
    outliers = found.outliers()[: (count - 1) // 2 if order is None else max(count - order, 0)]
    if not len(outliers):
        return outliers
    places = np.delete(found.poles.real, outliers)
    middle, half = (places.max() + places.min()) / 2, max(np.ptp(places) / 2, found.poles.imag.max() / 2)
    distances = abs(found.poles.real[outliers] - middle) / half
    through, reflection = abs(found.samples.values[:2])
    offsets = found.samples.lowpass - middle
    for k, place in enumerate(found.poles.real[outliers] - middle):
        between = (offsets * place >= 0) & (abs(offsets) <= abs(place))
        if through[between].min(initial=1) > _STOPPED * through.max():
            distances[k] = 0
    within = abs(offsets) < 0.8 * half
    if within.any() and np.median((reflection / np.hypot(reflection, through))[within]) < MATCHED:
        return outliers[distances > _APART]
    return outliers[distances > _FAR_APART] if order is not None else outliers[:0]


def _truly_spurious(found: Resonances, modes: Array) -> Array:
    """The outlying modes, less those that fit as well as the resonators of a plausible filter.

    Loss hides the mismatch of a detuned middle resonator, and a cross coupling bypasses one.
    """
    while len(modes):
        apart, within = folded_fit(found, modes), folded_fit(found, modes[:-1])
        if within.rms > _AS_GOOD * apart.rms or not _is_plausible(within, apart):
            break
        modes = modes[:-1]
    return modes


def _is_plausible(within: FilterFit, apart: FilterFit) -> bool:
    values = within.state.values
    if prior_chi_square(values) < prior_chi_square(apart.state.values):
        return True
    chained = _weakest_link(values) > _BROKEN and abs(values.diagonal()).max() < _FAR_OFF
    return bool(chained and Uncertainty(within).largest_error < VAGUE)


def _weakest_link(values: Array) -> float:
    """The least main-line coupling between resonators, as a share of their median."""
    inner = abs(values.diagonal(1))[1:-1]
    return float(inner.min() / np.median(inner)) if len(inner) and inner.all() else 0.0


def _by_folded_fits(found: Resonances, most: int) -> Resonances:
    """As many resonances as a folded filter needs, up to `most`."""
    fit = folded_fit(found)
    if found.faint:
        found, fit = _with_fewer(found, fit) if fit.misfit.at_noise else _with_more(found, fit, most)
        found = replace(found, order=len(found.poles))
    return _with_unseen(found, fit, most)


def _with_fewer(found: Resonances, fit: FilterFit) -> tuple[Resonances, FilterFit]:
    """Drop the weakest pole as long as the filter fits as well without it."""
    while len(found.poles) > 1:
        fewer = found.with_count(len(found.poles) - 1)
        smaller = folded_fit(fewer)
        if smaller.squares > fit.squares + _BY_CHANCE * fit.variance:
            break
        found, fit = fewer, smaller
    return found, fit


def _with_more(found: Resonances, fit: FilterFit, most: int) -> tuple[Resonances, FilterFit]:
    """Add poles as long as one of the next few is worth it."""
    for count in range(len(found.poles) + 1, most + 1):
        unsound = fit.misfit.excess > SOUND
        if fit.misfit.at_noise or count > len(found.poles) + _MORE_TRIED * (1 + unsound):
            break
        more = found.with_count(count)
        larger = folded_fit(more)
        if unsound:
            better = larger.misfit.excess < fit.misfit.excess
        else:
            better = _gain(larger, fit) > WORTH_A_RESONATOR and Uncertainty(larger).largest_error < VAGUE
        if better:
            found, fit = more, larger
    return found, fit


def _with_unseen(found: Resonances, fit: FilterFit, most: int) -> Resonances:
    """Add resonators that show no pole of their own, as long as each is worth it and well determined."""
    rng = np.random.default_rng(0)
    while not fit.misfit.at_noise and (order := fit.state.order + 1) <= most:
        model = replace(fit.model, topology=Topology.parse("folded", order))
        guesses = (resized(fit.state, order, rng) for _ in range(_DRAWS))
        larger = min(map(model.fit, guesses), key=lambda each: each.rms)
        gain = _gain(larger, fit)
        # Unequal Qs in another topology leave a misfit below the noise, which a false resonator can take up.
        slight = fit.misfit.excess < fit.misfit.noise
        if gain < WORTH_A_RESONATOR or slight or Uncertainty(pruned(larger)).largest_error > SURE:
            return replace(found, contested=gain > _CONTESTS)
        fit, poles = larger, larger.state.poles()
        poles = poles[np.argsort(-poles.imag)]
        found = replace(found, extensions=fit.state.extensions, poles=poles, order=order, seed=fit.state)
    return found


def _gain(larger: FilterFit, smaller: FilterFit) -> float:
    """The factor by which the misfit falls, as far as the noise lets that be seen."""
    return smaller.misfit.excess / max(larger.misfit.excess, larger.misfit.chance / 2)


@dataclass(frozen=True, eq=False)
class OrderVerdict:
    """The final fit's order beside the resonances of the data. `given` says that the caller chose it."""

    uncertainty: Uncertainty
    selection: Selection
    given: bool

    def check(self) -> Check:
        """It fails if the data contradict a given order, or cannot settle one that was to be found."""
        order, seen = self.selection.order, self.selection.seen
        if not self.given and self._in_doubt():
            # There is no cure to run: giving the order that was found would only silence the doubt.
            cause = "The data show {seen:#resonator}, but cannot rule out another number."
            doubt = Finding("order-in-doubt", cause, "Give {arg.order}.", seen=seen)
            return Check("order against data", 1, 0, "resonators in doubt", doubt)
        if self.selection.resonances.faint:
            cause = "The data hint at {seen:#resonator}, not {order}."
            advice = "Check the order, the span and the calibration."
            found = Finding("order-unlikely", cause, advice, seen=seen, order=order)
        else:
            found = wrong_order(self.selection)
        wrong = not self.uncertainty.fit.misfit.at_noise if seen > order else self._none_can_hide()
        return Check("order against data", abs(seen - order) * wrong, 0, "resonators", found)

    def notes(self) -> list[Finding]:
        """A sentence if resonators are hidden, or may be."""
        order, found = self.selection.order, self.selection.resonances
        if not self.given and (found.faint or self._openness < _SHUT):
            cause = (
                "The order is ambiguous: the data show {seen:#resonator}, "
                "but detuning, loss or a narrow sweep can hide more."
            )
            return [
                Finding(
                    "order-ambiguous", cause, "Give {arg.order} if you know it.", seen=self.selection.seen
                )
            ]
        if adopted := self.selection.adopted:
            cause = "The order is ambiguous: a resonance outside the band was counted as a detuned resonator."
            advice = "If it is a spurious mode, give {cure}."
            return [Finding("outlying-resonator", cause, advice, Call(order=order - adopted), count=adopted)]
        seen = len(found.poles) - len(self.selection.spurious)
        cause = "The data show only {seen} of the {order} resonances, so the errors are rough and widened."
        return [Finding("hidden-resonances", cause, seen=seen, order=order)] if seen < order else []

    def _in_doubt(self) -> bool:
        found, misfit = self.selection.resonances, self.uncertainty.fit.misfit
        if found.contested or (self.selection.order >= TRAPPING_ORDER and self._may_trap()):
            return True
        if found.faint:
            return misfit.mostly_model_error or self.uncertainty.largest_error > SURE
        # Model error widens the errors, but it does not touch a count of poles far above the noise.
        return self.uncertainty.largest_error > VAGUE and (
            found.may_miss_one or not misfit.mostly_model_error
        )

    def _may_trap(self) -> bool:
        """Whether a misfit where little passes, or a weak link in the main line, may be a missing mode's."""
        fit = self.uncertainty.fit
        if not fit.misfit.at_noise:
            return self._openness < _SHUT
        return _weakest_link(fit.state.values) < (_EVEN if self._openness < _SEALED else _WEAK)

    def _none_can_hide(self) -> bool:
        found = self.selection.resonances
        if self._openness < _OPEN:
            return False
        if found.faint:
            return len(found.poles) < self.selection.order and self.uncertainty.largest_error > VAGUE
        return True

    @cached_property
    def _openness(self) -> float:
        """The share of its peak that the transmission exceeds over four fifths of the resonances' span."""
        selection, samples = self.selection, self.selection.samples
        places = np.delete(selection.resonances.poles.real, selection.spurious)[: max(selection.seen, 1)]
        within = abs(samples.values[0])[(samples.lowpass >= places.min()) & (samples.lowpass <= places.max())]
        return float(np.quantile(within, 0.2) / within.max()) if len(within) else 1.0


def wrong_order(selection: Selection) -> Finding:
    """That the data clearly show another order than the one fitted."""
    cause, seen = "The data show {seen:#resonator}, not {order}.", selection.seen
    return Finding("wrong-order", cause, "Try {cure}.", Call(order=seen), seen=seen, order=selection.order)
