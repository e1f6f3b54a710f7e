"""Whether the data bear out the order of a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.data.check import Check
from synth.extraction.passband import Scene
from synth.extraction.prior import weakest_link
from synth.extraction.survey import TRAPPING
from synth.extraction.uncertainty import SURE, VAGUE, Posterior

_OPEN, _SHUT, _SEALED = 0.5, 0.25, 0.06  # Shares of the peak transmission; see `_openness`.
_EVEN = 0.85  # A resonator that is left out weakens the main line there to less than this share of the rest.
_WEAK = 0.4  # Cross couplings alone seldom weaken it this much, so that is suspect however much passes.


@dataclass(frozen=True, eq=False)
class OrderVerdict:
    """A fit's order beside the resonances of the data. `given` says that the caller chose it."""

    posterior: Posterior
    scene: Scene
    given: bool

    def check(self) -> Check:
        """It fails if the data contradict a given order, or cannot settle one that was to be found."""
        order, seen = self.scene.order, self.scene.seen
        if not self.given and self._in_doubt():
            advice = f"The data show {seen} resonators, but cannot rule out another number: give --order."
            return Check("order against data", 1, 0, "resonators in doubt", advice)
        wrong = not self.posterior.fit.at_noise if seen > order else self._none_can_hide()
        advice = f"The data show {seen} resonators, not {order}: try --order {seen}."
        if self.scene.survey.faint:
            advice = f"The data hint at {seen} resonators, not {order}: check order, span and calibration."
        return Check("order against data", abs(seen - order) * wrong, 0, "resonators", advice)

    def notes(self) -> list[str]:
        """A sentence if resonators are hidden, or may be."""
        order, seen = self.scene.order, self.scene.seen
        if not self.given and (self.scene.survey.faint or self._openness < _SHUT):
            return [
                f"The order is ambiguous: the data show {seen} resonators, but detuning, loss or a narrow "
                "sweep can hide more. Give --order if you know it."
            ]
        if self.scene.adopted:
            return [
                "The order is ambiguous: a resonance outside the band was counted as a detuned resonator. "
                f"If it is a spurious mode, give --order {order - self.scene.adopted}."
            ]
        shown = len(self.scene.survey.poles) - len(self.scene.spurs)
        note = f"The data show only {shown} of the {order} resonances, so the errors are rough and widened."
        return [note] if shown < order else []

    def _in_doubt(self) -> bool:
        survey, fit, error = self.scene.survey, self.posterior.fit, self.posterior.largest_error
        if survey.contested or (self.scene.order >= TRAPPING and self._may_trap()):
            return True
        if survey.faint:
            return fit.mostly_model_error or error > SURE
        # Model error widens the errors, but it does not touch a count of poles far above the noise.
        return error > VAGUE and (survey.needs_trial or not fit.mostly_model_error)

    def _may_trap(self) -> bool:
        """Whether a misfit where little passes, or a weak link in the main line, may be a missing mode's."""
        fit = self.posterior.fit
        if not fit.at_noise:
            return self._openness < _SHUT
        return weakest_link(fit.state.values) < (_EVEN if self._openness < _SEALED else _WEAK)

    def _none_can_hide(self) -> bool:
        if self._openness < _OPEN:
            return False
        if self.scene.survey.faint:
            return len(self.scene.survey.poles) < self.scene.order and self.posterior.largest_error > VAGUE
        return True

    @cached_property
    def _openness(self) -> float:
        """The share of its peak that transmission passes over most of the span of the resonances."""
        samples = self.scene.samples
        places = np.delete(self.scene.survey.poles.real, self.scene.spurs)[: max(self.scene.seen, 1)]
        through = abs(samples.data[0])
        within = through[(samples.lowpass >= places.min()) & (samples.lowpass <= places.max())]
        return float(np.quantile(within, 0.2) / within.max()) if len(within) else 1.0
