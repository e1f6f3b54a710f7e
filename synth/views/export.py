"""Any result, as a circuit graph or as the text of an output format."""

from dataclasses import replace
from typing import Any

from exporters.rendering import Format, formats
from synth.circuit.graph import Circuit
from synth.data.errors import InputError
from synth.data.result import Result, view_of
from synth.views.outcome import Outcome
from synth.views.sweep import touchstone


def circuit_graph(result: Result, **options: Any) -> Circuit:
    """A result's circuit, as a networkx graph with a node for each net and an edge for each element.

    A matrix or an extraction takes `form`: "auto", "resonators" or "state-space". An extraction also takes
    `port_delays`.

    >>> import synth
    >>> circuit_graph(synth.design(order=3, return_loss=20, f0=1e9, bw=1e7)).graph["ports"]
    ('p1', 'p2')
    """
    view = view_of(result)
    if not hasattr(view, "circuit"):
        raise InputError(f"a {type(result).__name__} has no circuit", "Synthesise one from it first.")
    graph: Circuit = view.circuit(result, **options)
    return graph


def export(result: Result, format: str, **options: Any) -> str:
    """The text of a result in an output format. Netlists take the options of `circuit_graph`.

    >>> import synth
    >>> export(synth.design(order=3, return_loss=20, f0=1e9, bw=1e7), "spice").splitlines()[-1]
    '.ends filter'
    """
    chosen, view = find_format(result, format), view_of(result)
    if chosen.kind == "circuit":
        return chosen.render(circuit=circuit_graph(result, **options))
    if chosen.kind == "sweep":
        return touchstone(view.sweep(result, **options))
    return chosen.render(**view.template_data(result, **options))


def outcome(result: Result, format: str, **options: Any) -> Outcome:
    """A saved result in one format. A netlist comes with its proof."""
    chosen, view = find_format(result, format), view_of(result)
    if chosen.kind != "circuit":
        if chosen.kind == "sweep":
            response = view.sweep(result)
            files = {chosen.file.format(ports=response.ports): touchstone(response)}
        else:
            files = {chosen.file: export(result, format)}
        return Outcome(f"Export of {chosen.purpose}", view.summary(result), files=files, report=None)
    proven: Outcome = view.outcome(result, **options)
    files = {chosen.file: export(result, format, **options), "filter.cir": proven.files["filter.cir"]}
    return replace(proven, tables=(), files=files, replaces=())


def find_format(result: Result, name: str) -> Format:
    """The format of that name, if this kind of result can be written in it."""
    view = view_of(result)
    kinds = {kind for kind in ("circuit", "sweep") if hasattr(view, kind)} | {getattr(view, "TEMPLATES", "")}
    usable = {candidate.name: candidate for candidate in formats().values() if candidate.kind in kinds}
    if name.lower() not in usable:
        raise InputError(f"{name!r} is not a format for this result", f"Choose one of {', '.join(usable)}.")
    return usable[name.lower()]
