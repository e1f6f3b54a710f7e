"""Any result, as a circuit graph or as the text of an output format."""

from dataclasses import replace
from typing import Any

from exporters.rendering import Format, formats
from synth.circuit.graph import Circuit, with_attributes
from synth.coupling.matrix import CouplingMatrix, assumed_notes
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions
from synth.data.result import Result
from synth.views.matrix_tables import tuning_sheet
from synth.views.netlists import with_netlists
from synth.views.outcome import Outcome
from synth.views.registry import view_of
from synth.views.sweep import touchstone


def circuit_graph(result: Result, **options: Any) -> Circuit:
    """A result's circuit, as a networkx graph with a node for each net and an edge for each element.

    Parameters
    ----------
    result : Result
        Any result that has a circuit, such as a coupling matrix, an extraction, a ladder or a model.
    **options
        Any result takes the subcircuit's `name`, and `reference_pin`, which adds a last pin in place of
        node 0. A matrix or an extraction takes `form`: "auto", "resonators" or "state-space". An extraction
        also takes `port_delays`, which includes its port extensions in the circuit.

    Returns
    -------
    networkx.MultiDiGraph
        The circuit. Its `graph` attribute names the ports and their reference impedances.

    Examples
    --------
    >>> import synth
    >>> circuit_graph(synth.design(order=3, return_loss=20, f0=1e9, bw=1e7)).graph["ports"]
    ('p1', 'p2')
    """
    circuit = view_of(result).circuit
    if circuit is None:
        kind = type(result).__name__
        raise refusal("no-circuit", "a {kind} has no circuit", "Synthesise one from it first.", kind=kind)
    netlist, own = NetlistOptions.split(options)
    return with_attributes(circuit(result, **own), name=netlist.name, reference_pin=netlist.reference_pin)


def export(result: Result, format: str, **options: Any) -> str:
    """The text of a result in an output format. A netlist is not verified here; `save` does that.

    Parameters
    ----------
    result : Result
        Any result.
    format : str
        "spice", "ngspice", "ltspice" or "xyce" for a circuit, "touchstone" for a response, or one of the
        result's own formats, such as "json". An unknown name is refused with the list of those that apply.
    **options
        For a netlist, those of `circuit_graph`, such as `name` and `reference_pin`.

    Returns
    -------
    str
        The content of the file.

    Examples
    --------
    >>> import synth
    >>> matrix = synth.design(order=3, return_loss=20, f0=1e9, bw=1e7)
    >>> export(matrix, "spice").splitlines()[-1]
    '.ends filter'
    >>> ".subckt rx p1 p2 ref" in export(matrix, "spice", name="rx", reference_pin=True)
    True
    """
    netlist, own = NetlistOptions.split(options)
    chosen, view = _find_format(result, format, netlist), view_of(result)
    if view.sweep and chosen.kind == "sweep":
        return touchstone(view.sweep(result, **own))
    if view.templates and chosen.kind == view.templates.folder:
        return chosen.render(**view.templates.data(result, **own))
    return chosen.render(circuit=circuit_graph(result, **options))


def outcome(result: Result, format: str, netlist: NetlistOptions = USUAL_NETLIST, **options: Any) -> Outcome:
    """A stored result in one format. A netlist comes with its verification."""
    chosen, view = _find_format(result, format, netlist), view_of(result)
    if view.outcome and chosen.kind == "circuit":
        verified = with_netlists(view.outcome(result, **options), replace(netlist, format=(chosen.name,)))
        files = {name: verified.files[name] for name in (chosen.file, "filter.cir")}
        return replace(verified, tables=(), files=files, replaces=())
    if view.sweep and chosen.kind == "sweep":
        response = view.sweep(result)
        files = {chosen.file.format(ports=response.ports): touchstone(response)}
    else:
        files = {chosen.file: export(result, format)}
    summary = view.summary(result) if view.summary else {}
    notes = assumed_notes(result) if isinstance(result, CouplingMatrix) else ()
    if isinstance(result, CouplingMatrix) and chosen.name.startswith("sheet"):
        notes += tuning_sheet(result)["notes"]
    return Outcome(f"Export of {chosen.purpose}", summary, notes=notes, files=files, report=None)


def _find_format(result: Result, name: str, netlist: NetlistOptions) -> Format:
    """The format of that name, if this kind of result can be written in it with those options."""
    view = view_of(result)
    kinds = {view.circuit and "circuit", view.sweep and "sweep", view.templates and view.templates.folder}
    usable = {candidate.name: candidate for candidate in formats().values() if candidate.kind in kinds}
    if name.lower() not in usable:
        cause, advice = "{name!r} is not a format for this result", "Choose one of {choices}."
        raise refusal("unknown-format", cause, advice, name=name, choices=list(usable))
    chosen = usable[name.lower()]
    if chosen.kind != "circuit" and netlist != USUAL_NETLIST:
        cause = "{arg.name} and {arg.reference_pin} apply to a netlist, and {name!r} is not one"
        raise refusal("no-netlist", cause, "Leave them out.", Call(name=None, reference_pin=None), name=name)
    return chosen
