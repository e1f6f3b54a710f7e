"""How a de-embedded multiplexer is shown and saved."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from exporters.page import Table
from exporters.plots import Plot
from synth.circuit.graph import Circuit
from synth.circuit.multiplexer import quarter_turns
from synth.data.arrays import spread
from synth.data.check import checks_data
from synth.data.sweep import Sweep
from synth.estimation.port_extension import extend_ports
from synth.multiplexer import Deembedding
from synth.simulate.multiplexer import multiplexer_circuit, verify_multiplexer
from synth.views import channels, matrix
from synth.views.outcome import Outcome, checks_table
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import magnitude_plot, residual_plot
from synth.views.view import View

_POINTS = 1601
_CHANNEL_FILES = ("matrix.json", "matrix.csv", "couplings.csv", "model.s2p", "filter.cir", "bench.cir")


def sweep(result: Deembedding) -> Sweep:
    """The model of the data, port delays included, across the fitted span."""
    frequency = np.linspace(*result.span, _POINTS)
    return Sweep(frequency, result.response(frequency), np.array(result._z0))


def circuit(result: Deembedding, *, form: str = "auto") -> Circuit:
    """The whole multiplexer's circuit graph."""
    return multiplexer_circuit(result, form)


def tables(result: Deembedding) -> list[Table]:
    """The checks, each channel, and the ports."""
    return [checks_table(result.checks), *_values(result)]


def plots(result: Deembedding, simulated: Sweep | None = None) -> list[Plot]:
    """Each sweep beside the model and SPICE's response, its residual, and the recovered filters."""
    found = []
    for data, ports in zip(result.sweeps, result._sweep_ports, strict=True):
        inside = np.flatnonzero((data.frequency >= result.span[0]) & (data.frequency <= result.span[1]))
        inside = inside[spread(len(inside), _POINTS)]
        part = Sweep(data.frequency[inside], data.s[inside])
        model = _picked(Sweep(part.frequency, result.response(part.frequency)), ports)
        curves = {"data": part, "model": model} | ({"SPICE": _picked(simulated, ports)} if simulated else {})
        common, name = (
            ports.index(result.common_port - 1),
            f", port {max(ports) + 1}" * (len(result.sweeps) > 1),
        )
        others = [k for k in range(len(ports)) if k != common]
        found += [
            magnitude_plot(f"From the common port{name}", curves, [(k, common) for k in (common, *others)]),
            magnitude_plot(f"Reflection at the channels{name}", curves, [(k, k) for k in others]),
            residual_plot(part, model.s, f"Residual: data minus model{name}"),
        ]
    return [*found, *map(channels.plot, result.channels)]


def outcome(result: Deembedding, *, form: str = "auto") -> Outcome:
    """The multiplexer with its verified circuit, and a folder for each channel."""
    graph = circuit(result, form=form)
    proof = verify_multiplexer(graph, result)
    frequency, turns = proof.simulated.frequency, quarter_turns(len(result.feeds), result.common_port - 1)
    seen = Sweep(frequency, extend_ports(proof.simulated.s / turns, result.feeds, frequency))
    folders = [channels.folder(x, _provenance(result), result.checks, form) for x in result.channels]
    return Outcome(
        f"{', '.join(_sources(result)) or 'Sweep'}: multiplexer of {len(result.channels)} channels",
        _summary(result),
        checks=(*result.checks, *(check for folder in folders for check in folder.checks)),
        notes=(*result.notes, *matrix.form_notes(graph, form)),
        tables=_values(result),
        plots=plots(result, seen),
        drawings=list(map(channels.diagram, result.channels)),
        files={name: text for folder in folders for name, text in folder.files.items()},
        replaces=[f"port[1-9]/{name}" for name in _CHANNEL_FILES],
    ).with_verification(graph, proof)


def _picked(whole: Sweep, ports: tuple[int, ...]) -> Sweep:
    return Sweep(whole.frequency, whole.s[:, ports][:, :, ports])


def _values(result: Deembedding) -> list[Table]:
    note = "One way. Unless the junction was given, the common port's includes the junction's own line."
    feeds = replace(extensions_table(result.feeds), note=note, brief=False)
    return [*(table for channel in result.channels for table in channels.tables(channel)), feeds]


def _sources(result: Deembedding) -> list[str]:
    return [Path(data.source).name for data in result.sweeps if data.source]


def _provenance(result: Deembedding) -> dict[str, Any]:
    return {
        "source": ", ".join(_sources(result)),
        "method": result.method,
        "checks": checks_data(result.checks),
    }


def _summary(result: Deembedding) -> dict[str, Any]:
    return {
        "common_port": result.common_port,
        "method": result.method,
        "rms": result.rms,
        "channels": [matrix.summary(x.matrix) | channels.description(x) for x in result.channels],
        "feeds": extensions_data(result.feeds),
    }


VIEW = View(Deembedding, tables, plots, sweep=sweep, circuit=circuit, outcome=outcome)
