"""Whether the data bear out the order of a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.coupling.extraction.passband import Scene
from synth.coupling.extraction.uncertainty import VAGUE, Posterior
from synth.data.check import Check

_SURE = 0.02  # A filter whose standard errors are all below this has no resonator too many.
_OPEN, _SHUT = 0.5, 0.25  # Shares of the peak transmission; see `_openness`.
_TRAPPING = 11  # From this order on, a badly detuned filter often traps modes that no port sees.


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
        shown = len(self.scene.survey.poles) - len(self.scene.spurs)
        return [f"The data show only {shown} of the {order} resonances."] if shown < order else []

    def _in_doubt(self) -> bool:
        error = self.posterior.largest_error
        if error > VAGUE or (self.scene.order >= _TRAPPING and self._openness < _SHUT):
            return True
        return self.scene.survey.faint and (self.posterior.fit.mostly_model_error or error > _SURE)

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
