"""The checks of an extraction, and what the user should be told about it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.matrix import node_names
from synth.coupling.structure import spare_couplings
from synth.data.check import Check
from synth.data.wording import format_quantity
from synth.extraction.causes import Cause, causes
from synth.extraction.model import Fit
from synth.extraction.order import OrderVerdict
from synth.extraction.passband import Scene
from synth.extraction.request import Request
from synth.extraction.search import Search
from synth.extraction.uncertainty import Posterior

_SMALL_STRAY = 0.05  # A larger coupling is part of the design, and a matrix without it is wrong.
_BEYOND_CHANCE = 1.5
_MODEL_SLACK = 4.0  # A true topology leaves real data up to this times the folded form's misfit.
_LINEAR = 10  # A linear estimate cannot tell what is left of a misfit more closely than by this factor.
_WORTH_SLOPES = 2e-3  # A smaller misfit is not worth advice.
_LEAK, _LEAK_RATIO = 0.15, 8.0  # A damping like a port's, and so many times the median, is no wall loss.
_NAMED = 8  # Undetermined entries that a note lists.


@dataclass(frozen=True, eq=False)
class Verdict:
    """A fit in the light of the request and of the search. A warm start has no `scene` or `search`."""

    posterior: Posterior
    request: Request
    scene: Scene | None = None
    search: Search | None = None

    @property
    def fit(self) -> Fit:
        """The fit that is judged."""
        return self.posterior.fit

    @cached_property
    def causes(self) -> list[Cause]:
        """What would explain the misfit. A warm fit is as good as its start, of which that was said."""
        return [] if self.search is None else causes(self.posterior)

    @cached_property
    def _order(self) -> OrderVerdict | None:
        """Errors that were widened for an unseen mode are no evidence against that mode."""
        posterior = replace(self.posterior, unseen=False) if self.posterior.unseen else self.posterior
        given = self.request.order is not None
        return None if self.scene is None else OrderVerdict(posterior, self.scene, given)

    def checks(self, rms: float, noise: float) -> tuple[Check, ...]:
        """The error against the limit; then those checks of the order, topology and loss that fail."""
        limit = float(np.hypot(self.request.limit, noise))
        main = Check("matrix against data", rms, limit, "complex rms", "" if rms <= limit else self._advice())
        others = (
            self._order.check() if self._order else None,
            self._topology_check() if main.passed else None,
            self._leak_check(),
        )
        return main, *(check for check in others if check is not None and not check.passed)

    def _advice(self) -> str:
        order = self.fit.state.order
        if self.scene is not None and self.scene.seen != order and not self.scene.survey.faint:
            return f"The order is likely wrong: try --order {self.scene.seen}."
        if self.causes and self.causes[0].pair is not None:
            return f"The topology likely lacks the coupling {self._spelt(self.causes[0])}."
        if self.causes:
            return "The couplings vary with frequency: try --dispersion."
        if self.request.topology is None:
            return "The filter does not follow the coupling model: check the calibration, or use synth fit."
        return "The order, the band or the topology is likely wrong: try without --order and --topology."

    def _topology_check(self) -> Check | None:
        """Whether the fit is as good as the folded form shows that it can be."""
        fit, search = self.fit, self.search
        if search is None or self.request.topology is None or fit.model.topology.name == "folded":
            return None
        folded = search.folded
        left, limit = fit.excess, _BEYOND_CHANCE * max(fit.chance, folded.chance)
        if search.plain or search.model_error:
            left = min([left, *(cause.left for cause in self.causes if abs(cause.value) < _SMALL_STRAY)])
            limit = max(
                limit,
                fit.excess / _LINEAR,
                folded.excess * (_MODEL_SLACK if search.model_error else _BEYOND_CHANCE),
            )
        advice = (
            self._advice()
            if self.causes
            else "The topology is likely wrong, or the search missed the best fit."
        )
        return Check("topology against data", left, limit, "rms beyond the noise", advice)

    def _leak_check(self) -> Check | None:
        """Whether power leaves by a third port. A given order vouches that the device is one filter."""
        if self.request.order is not None:
            return None
        damping = self.fit.state.damping
        least = damping - 3 * self.posterior.errors.damping
        advice = (
            f"Resonator {least.argmax() + 1} takes far more power than the rest, as a third port would. "
            "For a multiplexer, use synth deembed on all its ports; for one filter, give --order."
        )
        limit = max(_LEAK, _LEAK_RATIO * float(np.median(damping)))
        return Check("loss of one resonator", max(float(least.max()), 0), limit, "f0/(bw Qu)", advice)

    def notes(self) -> list[str]:
        """Sentences on spurious modes, doubts about the order, causes of misfit and undetermined values."""
        return [
            *self._spur_notes(),
            *(self._order.notes() if self._order else []),
            *self._cause_notes(),
            *self._open_notes(),
        ]

    def _spur_notes(self) -> list[str]:
        places = np.sort(self.fit.model.samples.band.frequency(-self.fit.state.spurs[:, 0]))
        return [
            f"The resonance at {format_quantity(place, 'Hz', 5)} was fitted as a spurious mode. "
            "It is not in the matrix or the circuit."
            for place in places
        ]

    def _cause_notes(self) -> list[str]:
        notes = []
        for cause in self.causes:
            fall = f"from {self.fit.rms:.2g} to about {np.hypot(cause.left, self.fit.noise):.2g}"
            if cause.pair is not None:
                stray = f"A stray coupling {self._spelt(cause)} of about {cause.value:.2g}"
                notes.append(f"{stray} would lower the error {fall}. Add it to --topology to fit it.")
            elif self.fit.excess > _WORTH_SLOPES:
                notes.append(f"Slopes on the couplings would lower the error {fall}. Try --dispersion.")
        return notes

    def _open_notes(self) -> list[str]:
        topology, names = self.fit.model.topology, node_names(self.fit.state.order)
        pairs = np.argwhere(np.triu(np.isinf(self.posterior.errors.values))).tolist()
        listed = ", ".join(f"{names[i]}-{names[j]}" for i, j in pairs[:_NAMED])
        more = f" and {len(pairs) - _NAMED} more" if len(pairs) > _NAMED else ""
        notes = (
            [f"The data do not determine the entries {listed}{more}: do not tune by them."] if pairs else []
        )
        if pairs and not topology.name and spare_couplings(topology):
            notes.append(
                "The topology has more couplings than a response can fix, so its solutions form a continuum."
            )
        return notes

    def _spelt(self, cause: Cause) -> str:
        return self.fit.model.topology.spell([cause.pair] if cause.pair else [])
