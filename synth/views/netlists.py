"""An outcome's netlists, as the user asks: under a name, with a reference pin, for other simulators."""

from dataclasses import replace
from pathlib import PurePosixPath

from exporters.rendering import formats, render_files
from synth.data.errors import refusal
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
    files, checks = dict(outcome.files), []
    for folder, (graph, response) in outcome.circuits.items():
        circuit = with_attributes(
            graph, name=options.of_part(folder).name, reference_pin=options.reference_pin
        )
        if options.reference_pin:
            checks.append(check := check_reference_pin(circuit, response))
            if not check.passed:
                circuit = with_attributes(circuit, failed=(*circuit.graph["failed"], check.name))
        written = render_files("circuit", (*USUAL_FORMATS, *options.format), circuit=circuit)
        files |= {str(PurePosixPath(folder, name)): text for name, text in written.items()}
    worst = sorted(checks, key=lambda check: (not check.passed, check.value))[-1:]
    return replace(outcome, files=files, checks=(*outcome.checks, *worst))


def check_formats(options: NetlistOptions) -> None:
    """Refuse a format that is not one of a circuit."""
    for name in options.format:
        known = [each.name for each in formats().values() if each.kind == "circuit"]
        check_choice(name, known, "a format of netlist")
