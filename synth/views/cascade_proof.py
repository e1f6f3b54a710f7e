"""What the views of lumped and of line cascades share: the plots, and the proof of the netlist."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from exporters.page import Drawing, Table
from exporters.plots import Plot
from synth.circuit.graph import Circuit
from synth.darlington.cascade.poles import telling_samples
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.sweep import Sweep
from synth.simulate.verification import verify_circuit
from synth.views.outcome import Outcome
from synth.views.responses import residual_plot, response_plots

_LIMIT = 1e-6  # The graph and the sections are one circuit, so they differ only by rounding.
_ALL_POINTS, _SOME_POINTS = 1001, 400  # A sweep up to the first is simulated whole.


class Fitted(Protocol):
    """A circuit that was made to follow a sweep."""

    @property
    def sweep(self) -> Sweep: ...
    @property
    def rms(self) -> float: ...
    @property
    def checks(self) -> tuple[Check, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    def response(self, frequency: Array) -> Array: ...


def response(result: Fitted) -> Sweep:
    """The circuit's response at the data's frequencies."""
    return replace(result.sweep, s=result.response(result.sweep.frequency), source="", notes=())


def plots(result: Fitted, simulated: Sweep | None = None) -> list[Plot]:
    """The circuit's response, or SPICE's if there is one, over the data; and the circuit's error."""
    own = response(result)
    curves = {"data": result.sweep} | ({"SPICE": simulated} if simulated else {"circuit": own})
    return [*response_plots(curves), residual_plot(result.sweep, own.s)]


def outcome(
    result: Fitted,
    title: str,
    summary: Mapping[str, Any],
    tables: Sequence[Table],
    drawing: Drawing,
    graph: Circuit,
) -> Outcome:
    """All that a command shows and saves, once the netlist has been simulated."""
    frequency = result.sweep.frequency
    if len(frequency) > _ALL_POINTS:
        frequency = frequency[telling_samples(result.sweep.s, _SOME_POINTS)]
    advice = "The values span too many decades for a simulator's precision."
    proof = verify_circuit(
        graph, frequency, result.response(frequency), limit=_LIMIT, against="its values", advice=advice
    )
    return Outcome(
        title,
        {**summary, "rms": result.rms},
        checks=result.checks,
        notes=result.notes,
        tables=tables,
        plots=plots(result, proof.simulated),
        drawings=[drawing],
        files={"schematic.svg": drawing.svg},
    ).with_verification(graph, proof)
