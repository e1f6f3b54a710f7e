"""The checks of an extraction, and residual diagnostics: what would explain the error that is left.

The candidates are each absent coupling, and dispersion. Each one's derivative is cleared of what the fitted
values can already do, and then fitted to the residual: a score test, which needs no further fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.matrix import node_names, undetermined
from synth.coupling.structure import spare_couplings
from synth.coupling.topology import Pair, Topology
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Call, Finding
from synth.estimation.least_squares import real_values
from synth.estimation.noise import Misfit
from synth.extraction.model import FilterFit
from synth.extraction.order import OrderVerdict, Selection, wrong_order
from synth.extraction.search import Search
from synth.extraction.state import widened
from synth.extraction.uncertainty import Uncertainty
from synth.extraction.validation import Request

_SIGNIFICANT = 25.0  # A χ² that the best of some hundred candidates does not reach in white noise.
_EXPLAINS = 0.6  # The share of the misfit's power that a candidate must take away to be named.
_TIED = 0.97  # Strays that explain this share of what the best does are as good; the smallest is named.
_ONLY_A_ROTATION = 1e-7  # A candidate with less of its power outside the model's reach changes no response.
_DISPERSION_HANDICAP = 1.2  # It has many unknowns, so it must leave so many times less than a stray to lead.
_WORTH_DISPERSION = 2e-3  # A smaller rms misfit is not worth the advice to fit dispersion.

_SMALL_STRAY = 0.05  # A larger coupling is part of the design, and a matrix without it is wrong.
_BEYOND_CHANCE = 1.5  # A margin on what noise and the folded form leave, so that a true topology passes.
_MODEL_SLACK = 4.0  # A true topology leaves real data up to this times the folded form's misfit.
_LINEAR = 10  # A linear estimate cannot tell what is left of a misfit more closely than by this factor.
_LEAK, _LEAK_RATIO = 0.15, 8.0  # A damping like a port's, and so many times the median, is no wall loss.
_NAMED = 8  # Undetermined couplings that a note lists, to keep it to a line or two.


@dataclass(frozen=True)
class _Explanation:
    """A stray coupling with its value, or dispersion if `pair` is None, and the misfit that would be left."""

    left: float
    pair: Pair | None = None
    value: float = 0.0


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """A fit in the light of the request and of the search. A warm start has no `selection` or `search`."""

    uncertainty: Uncertainty
    request: Request
    selection: Selection | None = None
    search: Search | None = None

    def checks(self, misfit: Misfit) -> tuple[Check, ...]:
        """The error against the limit; then those checks of the order, topology and loss that fail."""
        limit = float(np.hypot(self.request.limit, misfit.noise))
        advice = NO_ADVICE if misfit.rms <= limit else self._likeliest_cause()
        main = Check("matrix against data", misfit.rms, limit, "complex rms", advice)
        others = (
            self._order.check() if self._order else None,
            self._topology_check() if main.passed else None,
            self._leak_check(),
        )
        return main, *(check for check in others if check is not None and not check.passed)

    def notes(self) -> list[Finding]:
        """Spurious modes, doubts about the order, causes of misfit, and undetermined values."""
        places = np.sort(self._fit.model.samples.band.frequency(-self._fit.state.spurious[:, 0]))
        cause = (
            "The resonance at {frequency:.5Hz} was fitted as a spurious mode. "
            "It is not in the matrix or the circuit."
        )
        return [
            *(Finding("spurious-mode", cause, frequency=place) for place in places),
            *(self._order.notes() if self._order else []),
            *self._explanation_notes(),
            *self._undetermined_notes(),
        ]

    @property
    def _fit(self) -> FilterFit:
        return self.uncertainty.fit

    @cached_property
    def _explanations(self) -> list[_Explanation]:
        """A warm fit is as good as its start, whose notes have said this already."""
        return [] if self.search is None or self._fit.misfit.at_noise else _explain(self.uncertainty)

    @cached_property
    def _order(self) -> OrderVerdict | None:
        """Errors that were widened for an unseen mode are no evidence against that mode."""
        plain = replace(self.uncertainty, unseen=False) if self.uncertainty.unseen else self.uncertainty
        given = self.request.order is not None
        return None if self.selection is None else OrderVerdict(plain, self.selection, given)

    def _likeliest_cause(self) -> Finding:
        selection, best = self.selection, next(iter(self._explanations), None)
        if selection and selection.seen != self._fit.state.order and not selection.resonances.faint:
            return wrong_order(selection)
        if best and best.pair:
            coupling, cure = self._with_coupling(best.pair)
            cause = "The topology likely lacks the coupling {coupling}."
            return Finding("stray-coupling", cause, "", cure, coupling=coupling, value=best.value)
        if best:
            return Finding(
                "dispersion", "The couplings vary with frequency.", "Try {cure}.", Call(dispersion=True)
            )
        if self.request.topology is None:
            cause = "The filter does not follow the coupling model."
            return Finding(
                "not-coupled-resonators", cause, "Check the calibration, or use {cure}.", Call("fit")
            )
        cause = "The order, the band or the topology is likely wrong."
        advice = "Try without {arg.order} and {arg.topology}."
        return Finding("wrong-settings", cause, advice, Call(order=None, topology=None))

    def _topology_check(self) -> Check | None:
        """Whether the fit is as good as the folded form shows that it can be."""
        search, misfit = self.search, self._fit.misfit
        if search is None or self.request.topology is None or self._fit.model.topology.name == "folded":
            return None
        folded = search.folded.misfit
        left, limit = misfit.excess, _BEYOND_CHANCE * max(misfit.chance, folded.chance)
        if search.plain or search.model_error:
            left = min([left, *(each.left for each in self._explanations if abs(each.value) < _SMALL_STRAY)])
            slack = _MODEL_SLACK if search.model_error else _BEYOND_CHANCE
            limit = max(limit, misfit.excess / _LINEAR, folded.excess * slack)
        cause = "The topology is likely wrong, or the search missed the best fit."
        unexplained = Finding("wrong-topology", cause, "", Call(topology=None))
        advice = self._likeliest_cause() if self._explanations else unexplained
        return Check("topology against data", left, limit, "rms beyond the noise", advice)

    def _leak_check(self) -> Check | None:
        """Whether power leaves by a third port. A given order vouches that the device is one filter."""
        if self.request.order is not None:
            return None
        damping = self._fit.state.damping
        least = damping - 3 * self.uncertainty.errors.damping
        advice = Finding(
            "third-port",
            "Resonator {resonator} takes far more power than the rest, as a third port would.",
            "For a multiplexer, use {function.deembed} on all its ports; for one filter, give {arg.order}.",
            resonator=least.argmax() + 1,
        )
        limit = max(_LEAK, _LEAK_RATIO * float(np.median(damping)))
        return Check("loss of one resonator", max(float(least.max()), 0), limit, "f0/(bw Qu)", advice)

    def _explanation_notes(self) -> list[Finding]:
        notes, misfit = [], self._fit.misfit
        for each in self._explanations:
            fall = {"rms": misfit.rms, "left": np.hypot(each.left, misfit.noise)}
            if each.pair is not None:
                coupling, cure = self._with_coupling(each.pair)
                cause = (
                    "A stray coupling {coupling} of about {value:.2g} would lower the error "
                    "from {rms:.2g} to about {left:.2g}."
                )
                advice = "Add it to {arg.topology} to fit it."
                notes.append(
                    Finding(
                        "stray-coupling", cause, advice, cure, coupling=coupling, value=each.value, **fall
                    )
                )
            elif misfit.excess > _WORTH_DISPERSION:
                cause = (
                    "Dispersion of the couplings would lower the error from {rms:.2g} to about {left:.2g}."
                )
                notes.append(Finding("dispersion", cause, "Try {cure}.", Call(dispersion=True), **fall))
        return notes

    def _undetermined_notes(self) -> list[Finding]:
        topology, names = self._fit.model.topology, node_names(self._fit.state.order)
        pairs = undetermined(self.uncertainty.errors.values)
        if not pairs:
            return []
        entries = [f"{names[i]}-{names[j]}" for i, j in pairs]
        named = ", ".join(entries[:_NAMED]) + f" and {len(entries) - _NAMED} more" * (len(entries) > _NAMED)
        cause = "The data do not determine these couplings and resonator frequencies: {named}."
        notes = [
            Finding("undetermined-couplings", cause, "Do not tune by them.", named=named, entries=entries)
        ]
        if not topology.name and spare_couplings(topology):
            cause = (
                "The topology has more couplings than a response can fix, so its solutions form a continuum."
            )
            notes.append(Finding("continuum", cause))
        return notes

    def _with_coupling(self, pair: Pair) -> tuple[str, Call]:
        """A coupling's name, and the call that adds it to the fitted topology."""
        topology = self._fit.model.topology
        larger = Topology(topology.order, (*topology.couplings, pair))
        return topology.spell([pair]), Call(topology=str(larger))


def _explain(uncertainty: Uncertainty) -> list[_Explanation]:
    """The stray coupling, and the dispersion, that would each explain most of the misfit; the best first."""
    fit, misfit = uncertainty.fit, uncertainty.fit.misfit
    model, order = fit.model, fit.model.topology.order
    absent = np.argwhere(np.triu(widened(~model.topology.allowed, model.spurious), 1))
    sloped = replace(model, dispersion=True).matrix.slope_pairs[: 0 if model.dispersion else None]
    rows, gradient, sizes = _scores(uncertainty, absent, sloped)
    found: list[tuple[float, Pair | None, float]] = []
    if len(absent):
        part = slice(len(absent))
        floor = _ONLY_A_ROTATION * sizes[part] + np.finfo(float).tiny
        strengths = np.maximum(np.einsum("ij,ij->i", rows[part], rows[part]), floor)
        values = -gradient[part] / strengths
        gains = values**2 * strengths
        best = min(np.flatnonzero(gains >= _TIED * gains.max()), key=lambda k: abs(values[k]))
        pair = int(absent[best, 0]), min(int(absent[best, 1]), order + 1)
        found.append((float(gains[best]), pair, float(values[best])))
    if len(sloped):
        part = slice(len(absent), None)
        gain = gradient[part] @ np.linalg.lstsq(rows[part] @ rows[part].T, gradient[part], rcond=1e-9)[0]
        found.append((float(gain) - len(sloped) * misfit.noise**2 / 2, None, 0.0))
    count = fit.squares / fit.rms**2
    least = max(_EXPLAINS * count * misfit.excess**2, _SIGNIFICANT * misfit.noise**2 / 2)
    explanations = (
        _Explanation(float(np.sqrt(max(misfit.excess**2 - gain / count, 0))), coupling, value)
        for gain, coupling, value in found
        if gain > least
    )
    return sorted(explanations, key=lambda each: each.left * (1 if each.pair else _DISPERSION_HANDICAP))


def _scores(uncertainty: Uncertainty, couplings: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """Jᵀ and Jᵀr of more unknowns with the fitted ones free to follow, and diag JᵀJ with those held."""
    fit, posterior, pairs = uncertainty.fit, uncertainty.posterior, np.vstack([couplings, slopes])
    samples, gains = fit.model.samples, fit.model.gains(fit.state.extensions)
    voltages = fit.model.matrix.voltages(fit.x, samples.lowpass)
    extra = np.stack(
        [
            voltages.derivatives(*entry, pairs, gain)
            for entry, gain in zip(samples.entries, gains, strict=True)
        ],
        1,
    )
    extra[len(couplings) :] *= samples.lowpass
    rows, own = extra.reshape(len(pairs), -1).view(float), posterior.slopes
    rest = rows - (rows @ own.T @ posterior.covariance / posterior.variance) @ own
    return rest, rest @ real_values(fit.residual), np.einsum("ij,ij->i", rows, rows)
