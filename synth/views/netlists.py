"""An outcome's netlists, as the user asks: under a name, with a reference pin, for other simulators."""

from dataclasses import replace
from pathlib import PurePosixPath

from exporters.graphs import delays
from exporters.rendering import formats, render_files
from synth.data.errors import refusal
from synth.data.findings import Finding
from synth.data.limits import check_choice
from synth.data.netlist_options import USUAL_NETLIST, NetlistOptions
from synth.views.outcome import USUAL_FORMATS, Outcome


def with_netlists(outcome: Outcome, options: NetlistOptions) -> Outcome:
    """The outcome with each of its circuits written again. A reference pin is checked in SPICE."""
    if options == USUAL_NETLIST:
        return outcome
    if not outcome.circuits:
        cause = (
            "{arg.name}, {arg.reference_pin} and {arg.format} apply to a netlist, and this result has none"
        )
        raise refusal("no-netlist", cause, "Leave them out.")
    from synth.circuit.graph import with_attributes
    from synth.simulate.verification import check_reference_pin

    check_formats(options)
    files, checks, notes = dict(outcome.files), [], list(outcome.notes)
    for folder, (graph, response) in outcome.circuits.items():
        circuit = with_attributes(
            graph, name=options.of_part(folder).name, reference_pin=options.reference_pin
        )
        if options.reference_pin:
            checks.append(check := check_reference_pin(circuit, response))
            if not check.passed:
                circuit = with_attributes(circuit, failed=(*circuit.graph["failed"], check.name))
        if "xyce" in options.format and delays(circuit):
            notes.append(_xyce_note(ac_only=circuit.graph["ac_only"]))
        written = render_files("circuit", (*USUAL_FORMATS, *options.format), circuit=circuit)
        files |= {str(PurePosixPath(folder, name)): text for name, text in written.items()}
    worst = sorted(checks, key=lambda check: (not check.passed, check.value))[-1:]
    if "ltspice" in options.format:
        notes = [x.without_advice() if x.code == "stray-inductor-loss" else x for x in notes]
    return replace(outcome, files=files, checks=(*outcome.checks, *worst), notes=tuple(notes))


def _xyce_note(*, ac_only: bool) -> Finding:
    if ac_only:
        cause = (
            "Xyce cannot simulate this circuit, so its file has no analysis: its lossless line does not work "
            "in AC, and the circuit is unstable in a transient."
        )
        return Finding("xyce-cannot-simulate", cause)
    cause = "Xyce's lossless line does not work in an AC analysis, so its bench gives step responses instead."
    return Finding("xyce-transient-bench", cause)


def check_formats(options: NetlistOptions) -> None:
    """Refuse a format that is not one of a circuit."""
    for name in options.format:
        known = [each.name for each in formats().values() if each.kind == "circuit"]
        check_choice(name, known, "a format of netlist")
