"""How a rational model is shown and saved."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from exporters.page import Table, Tone
from exporters.plots import Plot, Trace
from exporters.rendering import formats
from synth.circuit.graph import Circuit
from synth.circuit.state_space import macromodel_circuit
from synth.data.arrays import spread
from synth.data.findings import Call, Finding, as_findings
from synth.data.sweep import Sweep, assumed_among
from synth.data.wording import counted, format_quantity
from synth.files.models import model_document
from synth.rational.model import RationalModel
from synth.rational.one_path import entry_names
from synth.rational.passivity import largest_gain
from synth.simulate import macromodel
from synth.views.outcome import Outcome, checks_table
from synth.views.responses import frequency_axis, residual_plot, response_plots
from synth.views.sweep import touchstone
from synth.views.view import Templates, View

_POINTS = 1001  # Of a curve for which the data gives no frequencies: about one for each pixel.
# A noisy lossless fit can have hundreds of bands with gain, which would flood the terminal.
_LISTED_BANDS = 12
_SUMMARISED = ("method", "rms", "unattainable_hz", "assumed", "z0_ohm", "span_hz", "poles")  # Of model.json.


class _ModelOutcome(Outcome):
    """An outcome whose verdict says what the checks do not: that the model has gain, or is partly a guess."""

    @property
    def _warnings(self) -> list[str]:
        gain = [] if self.summary["passive"] else ["The model is NOT passive."]
        return [*gain, *_assumed_notes(self.summary["assumed"])]

    @property
    def tone(self) -> Tone:
        return "pending" if self.passed and self._warnings else super().tone

    @property
    def verdict(self) -> str:
        if not (self.passed and self._warnings):
            return " ".join([super().verdict, *self._warnings])
        return " ".join(
            [*self._warnings, f"Its errors are within their limits, and {self.engine} verified its circuit."]
        )


def sweep(model: RationalModel) -> Sweep:
    """The response at the frequencies of the data, or else across the span."""
    frequency = model.sweep.frequency if model.sweep else np.linspace(*model.span, _POINTS)
    notes = (f"A model of {heading(model)}.", *_assumed_notes(model.assumed))
    return Sweep(frequency, model.response(frequency), model.z0, notes=notes)


def circuit(model: RationalModel) -> Circuit:
    """The model's circuit graph."""
    notes = _passivity_note(model), *_assumed_notes(model.assumed), *assumed_among(model.notes)
    return macromodel_circuit(model, f"A rational model of {heading(model)}.", *notes)


def heading(model: RationalModel) -> str:
    """The size and the span, in words."""
    ports, poles = counted(model.ports, "port"), counted(model.order, "pole")
    return f"{ports} and {poles}, from {_hertz(model.span[0])} to {_hertz(model.span[1])}"


def tables(model: RationalModel) -> list[Table]:
    """The checks, the model's size and error, its violations of passivity, and its poles."""
    return [*([checks_table(model.checks)] if model.checks else []), *_value_tables(model)]


def plots(model: RationalModel, simulated: Sweep | None = None) -> list[Plot]:
    """The data, the model and SPICE's response; the residual; and the gain in and far out of the span."""
    response = sweep(model)
    data, held = model.sweep, np.ones((model.ports, model.ports))
    for row, column in model.assumed if data else ():
        held[row - 1, column - 1] = 0
    data = data and replace(data, s=held * data.s)
    curves = {"data": data, "model": response, "SPICE": simulated}
    residual = [residual_plot(data, held * response.s, "Residual: data minus model")] if data else []
    shown = response_plots({name: curve for name, curve in curves.items() if curve})
    return [*shown, *residual, _gain_plot(model, data)]


def template_data(model: RationalModel) -> dict[str, Any]:
    """What the model's template reads."""
    return {"document": model_document(model)}


def summary(model: RationalModel) -> dict[str, Any]:
    """The model without its residues, for the JSON output."""
    document = model_document(model)
    return {
        "order": model.order,
        "ports": model.ports,
        "states": len(model.state_space().a),
        "passive": model.passive,
        "violations": [
            {key if key == "gain" else f"{key}_hz": value for key, value in asdict(violation).items()}
            for violation in model.violations
        ],
        **{key: document[key] for key in _SUMMARISED},
    }


def outcome(model: RationalModel) -> Outcome:
    """The model with its file, its response as Touchstone, and its verified circuit."""
    graph = circuit(model)
    verification = macromodel.verify_macromodel(model, graph)
    dense = len(verification.simulated.frequency) == macromodel.POINTS
    name = Path(model.sweep.source).name if model.sweep else ""
    stored = formats()["model/json"]
    return _ModelOutcome(
        f"{name or 'Rational model'}: {heading(model)}",
        summary(model),
        checks=model.checks,
        notes=(*as_findings(model.notes), _passivity_note(model)),
        tables=_value_tables(model),
        plots=plots(model, verification.simulated if dense else None),
        files={
            stored.file: stored.render(**template_data(model)),
            f"model.s{model.ports}p": touchstone(sweep(model)),
        },
    ).with_verification(graph, verification)


def _assumed_notes(assumed: Sequence[Sequence[int]]) -> list[Finding]:
    cause = "The model only assumes {entries}, which the sweep does not hold."
    return [Finding("assumed-s-parameters", cause, entries=entry_names(assumed))] if assumed else []


def _passivity_note(model: RationalModel) -> Finding:
    if model.passive:
        return Finding("model-passive", "The model is passive at all frequencies, by the Hamiltonian test.")
    worst = max(model.violations, key=lambda violation: violation.gain)
    return Finding(
        "model-not-passive",
        "The model is NOT passive: its gain reaches {peak} at {place}, so a transient simulation may diverge "
        "with other terminations.",
        "Fit with {arg.passive} to prevent that.",
        *([Call(passive=True)] if _may_fit_passively(model) else []),
        peak=_gain(worst.gain),
        place=_hertz(worst.frequency),
        gain=worst.gain,
        frequency=worst.frequency,
    )


def _may_fit_passively(model: RationalModel) -> bool:
    """Whether the fit passed, and the data's own gain would not keep a passive model over the limit."""
    if not (model.sweep and model.checks and model.passed):
        return False
    floors = [note.values["least_rms"] for note in as_findings(model.notes) if note.code == "not-passive"]
    return all(floor < model.checks[0].limit for floor in floors)


def _value_tables(model: RationalModel) -> list[Table]:
    impedances = model.z0 if np.ptp(model.z0) else model.z0[:1]
    rows = [
        ["Method", model.method or "unknown"],
        ["Poles", str(model.order)],
        ["States", str(len(model.state_space().a))],
        ["Rms error", "unknown" if model.rms is None else f"{model.rms:.3g}"],
        ["Passive", "yes" if model.passive else "no"],
        ["Reference", ", ".join(format_quantity(z, "Ω") for z in impedances)],
    ]
    violations = [] if model.passive else [_violations_table(model)]
    return [Table("Model", ["Property", "Value"], rows), *violations, _poles_table(model)]


def _violations_table(model: RationalModel) -> Table:
    worst = sorted(model.violations, key=lambda band: -band.gain)[:_LISTED_BANDS]
    rows = [
        [_hertz(band.low), _hertz(band.high), _gain(band.gain), _hertz(band.frequency)]
        for band in model.violations
        if band in worst
    ]
    count = len(model.violations)
    note = (
        f"The worst of {count} are shown; `violations` in the JSON output lists all."
        if len(worst) < count
        else ""
    )
    return Table("Bands that are not passive", ["From", "To", "Largest gain", "At"], rows, note)


def _poles_table(model: RationalModel) -> Table:
    peaks = abs(model.residues).max(axis=(1, 2)) / -model.poles.real
    rows = [
        [
            _hertz(pole.imag / (2 * np.pi)),
            _hertz(-pole.real / np.pi),
            f"{abs(pole) / -pole.real / 2:.4g}",
            f"{peak:.3g}",
        ]
        for pole, peak in zip(model.poles, peaks, strict=True)
        if pole.imag >= 0
    ]
    note = "One row for each real pole and each pair. The peak is the largest |S| that the pole adds."
    return Table("Poles", ["Frequency", "3 dB width", "Q", "Peak"], rows, note, brief=False)


def _gain_plot(model: RationalModel, data: Sweep | None) -> Plot:
    """The largest singular value, closely around the span, and from a decade below it to two above."""
    low, high = model.span
    marks = [violation.frequency for violation in model.violations]
    around = np.linspace(2 * low - high, 2 * high - low, _POINTS)
    frequency = np.unique(np.r_[np.geomspace((low or high / 100) / 10, 100 * high, _POINTS), around, marks])
    frequency = frequency[(frequency > 0) & np.isfinite(frequency)]
    scale, label = frequency_axis(high)
    traces = [Trace("model", frequency / scale, largest_gain(model.response(frequency)), colour=1)]
    if data:
        shown = spread(len(data.frequency), _POINTS)
        traces.insert(0, Trace("data", data.frequency[shown] / scale, largest_gain(data.s[shown]), "wide"))
    traces.append(Trace("passive limit", frequency[[0, -1]] / scale, [1, 1], "dashed", colour=7))
    return Plot("Passivity", label, "Largest singular value of S", traces, log_x=True)


def _hertz(frequency: float) -> str:
    return format_quantity(frequency, "Hz") if frequency < np.inf else "infinity"


def _gain(gain: float) -> str:
    return f"{gain:.6g}" if gain > 1.0001 else f"1 + {gain - 1:.2g}"


VIEW = View(
    RationalModel,
    tables,
    plots,
    sweep=sweep,
    circuit=circuit,
    templates=Templates("model", template_data),
    summary=summary,
    outcome=outcome,
)
