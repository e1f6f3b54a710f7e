"""The checks of an extraction, the likeliest cause where one fails, and the notes for the user."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.coupling.matrix import node_names, undetermined
from synth.coupling.structure import spare_couplings, with_couplings
from synth.coupling.topology import Pair
from synth.data.arrays import Array
from synth.data.check import NO_ADVICE, Check
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.estimation.agreement import (
    STOP_BAND_LIMIT,
    mismatch_sizes,
    port_check,
    signal_size,
    stop_band_check,
    stop_band_error,
)
from synth.estimation.noise import Misfit
from synth.estimation.port_extension import LOSS
from synth.estimation.samples import measured
from synth.estimation.weighting import ErrorModel
from synth.extraction.measurement import Measurement
from synth.extraction.model import FilterFit
from synth.extraction.notch import NotchFit
from synth.extraction.omissions import Omissions
from synth.extraction.order import OrderVerdict, Selection
from synth.extraction.passband import REACH
from synth.extraction.request import Request
from synth.extraction.residuals import Explanation, explain
from synth.extraction.search import Search
from synth.extraction.state import FilterSamples
from synth.extraction.uncertainty import Uncertainty

_WORTH_A_NOTE = 2e-3  # A smaller rms misfit is not worth naming as dispersion or mismatch.
_SMALL_STRAY = 0.05  # A larger coupling is part of the design, and a matrix without it is wrong.
_BEYOND_CHANCE = 1.5  # A margin on what noise and the folded form leave, so that a true topology passes.
_MODEL_SLACK = 4.0  # A true topology leaves real data up to this times the folded form's misfit.
_LINEAR = 10  # A linear estimate cannot tell what is left of a misfit more closely than by this factor.
_LEAK, _LEAK_RATIO = 0.15, 8.0  # A damping like a port's, and so many times the median, is no wall loss.
_POINTS_EACH = 2  # With fewer points in the band for each resonator, a failure is likeliest their fault.
_NAMED = 8  # Undetermined couplings that a note lists, to keep it to a line or two.


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """A fit in the light of the request and of the search. A warm start has no `selection` or `search`."""

    data: Measurement
    uncertainty: Uncertainty
    request: Request
    selection: Selection | None = None
    search: Search | None = None
    notch: NotchFit | None = None

    @cached_property
    def sweep(self) -> Sweep:
        """The part of the data that was fitted."""
        return self.data.part(*self._fit.model.samples.span)

    @cached_property
    def misfit(self) -> Misfit:
        """The error of every value in that part."""
        return self._samples.meter.misfit((self._response - self.sweep.s)[:, measured(self.sweep)].T)

    @cached_property
    def decibels(self) -> float:
        """The stopband's error: over the whole span, or over the usual one if it is larger there."""
        return _decibels(self._expected, self._error)

    def checks(self) -> tuple[Check, ...]:
        """The rms error and the stopband's against their limits; then those other checks that fail."""
        size = signal_size(self._expected, self._error)
        allowed = max(self.request.limit * size, min(self.request.limit, _BEYOND_CHANCE * self.misfit.chance))
        limit = float(np.hypot(allowed, self.misfit.noise))
        advice = NO_ADVICE if self.misfit.rms <= limit else self._likeliest_cause()
        main = Check("matrix against data", self.misfit.rms, limit, "complex rms", advice)
        subtler = (self._topology_check(), self._port_check()) if main.passed else ()
        failed = (x for x in (self._order_check, *subtler, self._leak_check()) if x and not x.passed)
        return main, *([] if self._samples.through is None else [self._stop_band_check()]), *failed

    def notes(self) -> list[Finding]:
        """What was not fitted, doubts about the order, causes of misfit, and undetermined values."""
        places = np.sort(self._samples.band.frequency(-self._fit.state.spurious[:, 0]))
        cause = (
            "The resonance at {frequency:.5Hz} was fitted as a spurious mode. It is left out of the matrix "
            "and the circuit."
        )
        return [
            *self.data.notes,
            *self._partial_notes(),
            *(Finding("spurious-mode", cause, frequency=place) for place in places),
            *(self._order.notes() if self._order else []),
            *(
                self.notch.notes(self.request.start is not None or self.request.near is not None)
                if self.notch
                else []
            ),
            *self._measurement_notes(),
            *self._explanation_notes(),
            *self._stop_band_notes(),
            *self._undetermined_notes(),
        ]

    @property
    def _fit(self) -> FilterFit:
        return self.uncertainty.fit

    @property
    def _omissions(self) -> Omissions:
        assert self.uncertainty.omissions is not None
        return self.uncertainty.omissions

    @cached_property
    def _samples(self) -> FilterSamples:
        """All of the fitted part, with none averaged."""
        return FilterSamples.of(self.sweep, self._fit.model.samples.band, self.data.entries)

    @cached_property
    def _response(self) -> Array:
        return self._fit.state.s_parameters(self._samples.band, self.sweep.frequency)

    @cached_property
    def _error(self) -> Array:
        return self._samples.pick(self._response) - self._samples.values

    @cached_property
    def _expected(self) -> ErrorModel:
        return ErrorModel.of(self._samples, self._error)

    @cached_property
    def _explanations(self) -> list[Explanation]:
        """A warm fit is as good as its start, whose notes have said this already."""
        return [] if self.selection is None or self._fit.misfit.at_noise else explain(self.uncertainty)

    @cached_property
    def _order(self) -> OrderVerdict | None:
        if self.selection is None or self._samples.through is None:
            return None
        return OrderVerdict(self._fit.state, self.selection, self.request.order is not None)

    @cached_property
    def _order_check(self) -> Check | None:
        if self._samples.through is None and self.request.order is None:
            cause = (
                "Without S21 the order cannot be confirmed, because loss can hide the resonators far from "
                "the measured port."
            )
            unseen = Finding(
                "order-unseen", cause, "Give {arg.order}, or use {cure} for a circuit.", Call("fit")
            )
            return Check("order against data", 1, 0, "orders in doubt", unseen)
        verdict = self._order or self.notch
        check = verdict.check() if verdict else None
        return replace(check, advice=self._too_coarse) if check and self._too_coarse else check

    @cached_property
    def _too_coarse(self) -> Finding | None:
        count, order = int((abs(self._samples.lowpass) <= 1).sum()), self._fit.state.order
        cause = "The sweep has only {count:#point} in the passband."
        advice = "Sweep a narrower span or more points, so that 50 or more lie in it."
        return (
            Finding("coarse-sweep", cause, advice, count=count)
            if count < _POINTS_EACH * (order + 2)
            else None
        )

    def _likeliest_cause(self) -> Finding:
        best = next(iter(self._explanations), None)
        if self._order_check and not self._order_check.passed and self.request.order is not None:
            return self._order_check.advice
        if self._too_coarse:
            return self._too_coarse
        if best and best.pair and self.request.topology is not None:
            coupling, cure = self._with_coupling(best.pair)
            cause = "The topology likely lacks the coupling {coupling}."
            advice = "Add it to {arg.topology}."
            return Finding("stray-coupling", cause, advice, cure, coupling=coupling, value=best.value)
        if best and not best.pair and best.share * self.misfit.rms < self.request.limit:
            cause = "The couplings vary with frequency (dispersion)."
            return Finding("dispersion", cause, "Try {cure}.", Call(dispersion=True), Call("fit"))
        if self.request.topology is None:
            cause = "No coupling matrix was found that fits the data."
            advice = "Check the calibration, or use {cure} for a rational model."
            return Finding("not-coupled-resonators", cause, advice, Call("fit"))
        cause = "The order, the band or the topology is likely wrong."
        advice = "Try without {arg.order} and {arg.topology}."
        return Finding("wrong-settings", cause, advice, Call(order=None, topology=None))

    @cached_property
    def _strays_are_faint(self) -> bool:
        return all(abs(value) < _SMALL_STRAY for value in self._omissions.strays.values())

    @cached_property
    def _decibels_with_strays(self) -> float:
        """The same for a topology that was given, with the faint strays that every real filter has."""
        if self.decibels <= STOP_BAND_LIMIT or self.request.topology is None or not self._strays_are_faint:
            return self.decibels
        return min(self.decibels, _decibels(self._omissions.expected, self._omissions.error))

    def _stop_band_check(self) -> Check:
        value = self._decibels_with_strays
        measure = "dB, with stray couplings" if value < self.decibels else "dB"
        return stop_band_check(
            value, NO_ADVICE if value <= STOP_BAND_LIMIT else self._likeliest_cause(), measure
        )

    def _topology_check(self) -> Check | None:
        """Whether the fit, with faint strays, is as good as the folded form shows that it can be."""
        search, misfit = self.search, self._fit.plain
        if search is None or self.request.topology is None or self._fit.model.topology.name == "folded":
            return None
        if len(self._samples.entries) == 1:  # The folded form has the freedom to follow all of one trace.
            return None
        folded = search.folded.misfit
        left, limit = misfit.excess, _BEYOND_CHANCE * max(misfit.chance, folded.chance)
        if self._strays_are_faint:
            left = min(left, self._omissions.misfit.excess)
        if search.plain or search.model_error:
            left = min(
                [left, *(x.share * misfit.excess for x in self._explanations if abs(x.value) < _SMALL_STRAY)]
            )
            slack = _MODEL_SLACK if search.model_error else _BEYOND_CHANCE
            limit = max(limit, misfit.excess / _LINEAR, folded.excess * slack)
        cause = (
            "The folded form fits clearly better, so the topology is likely wrong, or the search missed the "
            "best fit."
        )
        unexplained = Finding("wrong-topology", cause, "Try without {arg.topology}.", Call(topology=None))
        advice = self._likeliest_cause() if self._explanations else unexplained
        return Check("topology against data", left, limit, "rms beyond the noise", advice)

    def _port_check(self) -> Check:
        """A term that is undetermined earns no allowance, or any value of it would pass."""
        state, errors, band = self._fit.state, self.uncertainty.errors, self._samples.band
        errors = replace(errors, extensions=np.nan_to_num(errors.extensions, posinf=0))
        if not self._samples.reflections:  # Then a port's gain looks just like less loss in the filter.
            errors.extensions[:, LOSS] = np.inf
        check = port_check(
            state.port_extensions(band), errors.port_errors(band), state.mismatch, bandwidth=band.bw
        )
        return replace(check, advice=self._too_coarse or check.advice.with_cures(Call("fit")))

    def _leak_check(self) -> Check | None:
        """Whether power leaves by a third port. A given order implies that the device is one filter."""
        if self.request.order is not None:
            return None
        damping = self._fit.state.damping
        least = (
            damping - 3 * self.uncertainty.posterior.errors[self._fit.model.matrix.dampings][: len(damping)]
        )
        advice = Finding(
            "third-port",
            "Resonator {resonator} has far more loss than the rest, as if power left through a third port.",
            "For a multiplexer, use {function.deembed} on all its ports; for one filter, give {arg.order}.",
            Call("fit"),
            resonator=least.argmax() + 1,
        )
        limit = max(_LEAK, _LEAK_RATIO * float(np.median(damping)))
        return Check("loss of one resonator", max(float(least.max()), 0), limit, "f0/(bw Qu)", advice)

    def _partial_notes(self) -> list[Finding]:
        model = self._fit.model
        if model.shorted:
            cause = (
                "Only the resonators nearest each measured port show in the data. The others ({hidden}) are "
                "entered in the matrix as shorted. If one of those is only detuned, it shifts the frequency "
                "found for its neighbour."
            )
            return [Finding("shorted-resonators", cause, hidden=model.shorted)]
        if model.samples.through is None:
            cause = (
                "S21 is inferred from the reflection, assuming a single filter with a matched load. The "
                "rejection and the transmission zeros are not verified."
            )
            return [Finding("reflection-only", cause)]
        if not model.samples.reflections:
            cause = (
                "S21 alone gives the passband, its shape and the transmission zeros. Many matrices have that "
                "response, so the order, the couplings, and the circuit's insertion loss and return loss "
                "are only estimates."
            )
            return [Finding("transmission-only", cause, "Measure S11 at the filter's own port to tune it.")]
        return []

    def _measurement_notes(self) -> list[Finding]:
        notes, state, effect = [], self._fit.state, self._fit.mismatch_effect
        if effect > max(_WORTH_A_NOTE, self._fit.plain.excess):
            cause = (
                "The ports have a mismatch of about |Γ| = {size:.2g}, from the calibration or the "
                "connectors, which accounts for an rms error of {effect:.2g}. It was fitted separately, and "
                "is not in the matrix."
            )
            notes.append(
                Finding("port-mismatch", cause, size=max(mismatch_sizes(state.mismatch)), effect=effect)
            )
        if state.leakage.any():
            cause = (
                "Leakage at {level_db:.0f} dB bypasses the filter, and does not behave like a source-load "
                "coupling. It was fitted separately, so the matrix is valid only well above that level."
            )
            notes.append(Finding("leakage", cause, level_db=20 * np.log10(np.hypot(*state.leakage[:2]))))
        return notes

    def _explanation_notes(self) -> list[Finding]:
        notes, misfit = [], self._fit.plain
        for each in self._explanations:
            fall = {"rms": self.misfit.rms, "left": np.hypot(each.share * misfit.excess, self.misfit.noise)}
            if each.pair is not None and self.request.topology is not None:
                coupling, cure = self._with_coupling(each.pair)
                cause = (
                    "A stray coupling {coupling} of about {value:.2g} would lower the rms error from "
                    "{rms:.2g} to about {left:.2g}."
                )
                advice = "Add it to {arg.topology} to fit it."
                notes.append(
                    Finding(
                        "stray-coupling", cause, advice, cure, coupling=coupling, value=each.value, **fall
                    )
                )
            elif each.pair is None and misfit.excess > _WORTH_A_NOTE:
                cause = (
                    "Dispersion of the couplings would lower the rms error from {rms:.2g} to about "
                    "{left:.2g}."
                )
                notes.append(Finding("dispersion", cause, "Try {cure}.", Call(dispersion=True), **fall))
        return notes

    def _stop_band_notes(self) -> list[Finding]:
        if not self._decibels_with_strays <= STOP_BAND_LIMIT < self.decibels:
            return []
        cause = (
            "The matrix's rejection is {error_db:.1f} dB off, because the topology leaves out the filter's "
            "stray couplings, dispersion or leakage. The standard errors allow for them."
        )
        advice = "For a circuit with the right rejection, leave out {arg.topology}."
        return [Finding("stop-band-off", cause, advice, Call(topology=None), error_db=self.decibels)]

    def _undetermined_notes(self) -> list[Finding]:
        topology, names = self._fit.model.topology, node_names(self._fit.state.order)
        pairs = undetermined(self.uncertainty.errors.values)
        if not pairs:
            return []
        entries = [f"{names[i]}-{names[j]}" for i, j in pairs]
        words = [
            f"resonator {names[i]}" if 0 < i == j else f"coupling {names[i]}-{names[j]}" for i, j in pairs
        ]
        named = ", ".join(words[:_NAMED]) + f" and {len(words) - _NAMED} more" * (len(words) > _NAMED)
        cause = "The data do not determine these values: {named}."
        notes = [
            Finding("undetermined-couplings", cause, "Do not tune by them.", named=named, entries=entries)
        ]
        if not topology.name and spare_couplings(topology):
            cause = (
                "The topology has more couplings than a response can determine, so infinitely many matrices "
                "fit."
            )
            notes.append(Finding("continuum", cause))
        return notes

    def _with_coupling(self, pair: Pair) -> tuple[str, Call]:
        """A coupling's name, and the call that adds it to the fitted topology."""
        topology = self._fit.model.topology
        return topology.spell([pair]), Call(topology=str(with_couplings(topology, pair)))


def _decibels(expected: ErrorModel, error: Array) -> float:
    samples = expected.samples
    assert isinstance(samples, FilterSamples)
    return max(
        stop_band_error(expected, error), stop_band_error(expected, error, abs(samples.lowpass) <= REACH)
    )
