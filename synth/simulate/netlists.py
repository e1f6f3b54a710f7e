"""`verify`: any netlist, simulated by SPICE and compared with a measured sweep.

The netlist is read here, and not by the engine, so every engine is given the same plain elements:

    files.netlists ─► circuit.flattening ─► circuit.pins ─► circuit.parsing ─► SPICE ─► simulate.comparison
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from exporters.rendering import formats
from synth.circuit.flattening import FlatNetlist, flatten
from synth.circuit.graph import Circuit
from synth.circuit.parsing import ParsedCircuit, parse_circuit
from synth.circuit.pins import grounded_pins, named_ports, other_ports, usual_ports
from synth.data.arrays import Array, rms, spread
from synth.data.check import Check
from synth.data.errors import InputError, SimulationError, refusal
from synth.data.findings import Call, Finding, as_findings
from synth.data.limits import check_limit
from synth.data.sweep import Network, Sweep, as_sweep
from synth.data.text import FilePath, naming
from synth.files.netlists import read_netlist
from synth.simulate.comparison import USUAL_LIMIT, Comparison, compare
from synth.simulate.nodal import solve, stability
from synth.simulate.spice import simulate
from synth.simulate.verification import Verification, check_engine

_MAX_POINTS = 2001  # A longer sweep is thinned, which bounds SPICE's time.
_FEW_POINTS = 21  # An element that an engine misreads, or a wrong order of pins, shows at so many.
_ENGINE_LIMIT = 1e-4  # Vendors' models span twenty decades of admittance, which costs any solver digits.
_MOST_NETS = 4000  # Finding the poles takes the cube of their number in time: about a minute for these.
# Of other choices of the ports, so many are ranked by their magnitudes, and so many compared in full.
_RANKED, _COMPARED = 30, 3
_MOST_PARTS = 500  # That is done for a vendor's model or a schematic. A larger netlist would make it slow.


def verify(
    netlist: FilePath,
    sweep: Sweep | Network,
    *,
    limit: float = USUAL_LIMIT,
    fit_ports: bool = True,
    subcircuit: str | None = None,
    pins: str | Sequence[str] | None = None,
) -> Verification:
    r"""Simulate the subcircuit in a netlist file, and compare it with a sweep.

    It passes if the complex rms error is at most `limit`, the rejection is right within 1 dB, the fitted port
    extensions are those of real cables, and the circuit is stable. A netlist written by this package is
    compared over the span that its header states.

    Parameters
    ----------
    netlist : path-like
        A file for ngspice, LTspice, PSpice or HSPICE. Its subcircuit has one pin for each port, and may have
        reference pins: one that is shared, or one for each port.
    sweep : Sweep or skrf.Network
        The S-parameters that the circuit should have.
    limit : float, default 0.02
        The largest rms error in S that passes. It shrinks where the signal is weak. Above the default, the
        limits on the rejection and on the ports' phase grow in proportion.
    fit_ports : bool, default True
        Whether each port is first given a fitted port extension: a quadratic phase and a constant loss, as a
        cable would add. A calibration's mismatch is fitted too, where it explains most of the error.
    subcircuit : str, optional
        The subcircuit's name. By default it is `filter`, or else the only one that no other uses.
    pins : str or sequence of str, optional
        The pin of each port, such as `["in", "out"]` or `"in,out"`. All other pins are grounded. A port
        written as `"a:b"` floats between two pins.

    Returns
    -------
    Verification
        SPICE's response, the checks, and the port extensions.

    Raises
    ------
    InputError
        If the netlist holds anything that is not understood, could run other programs, or has the wrong
        number of pins.
    SimulationError
        If no SPICE engine can simulate it.

    Examples
    --------
    A series resistor of 100 Ω between ports of 50 Ω has 0.5 for each S-parameter.

    >>> import pathlib, synth, tempfile
    >>> sweep = synth.Sweep([1e6, 2e6, 3e6], np.full((3, 2, 2), 0.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pad.cir")
    ...     _ = path.write_text(".subckt pad a b\nR1 a b 100\n.ends\n")
    ...     verify(path, sweep).passed
    True
    """
    check_limit(limit)
    data, source = as_sweep(sweep), read_netlist(netlist, subcircuit=subcircuit)
    reference, notes = compared_part(data, source.span)
    few = spread(len(reference.frequency), _FEW_POINTS)
    with naming(netlist):
        flat = flatten(source)
        ports = named_ports(flat, data.ports, pins) if pins else usual_ports(flat, data.ports, source.ports)
        circuit = _circuit(flat, ports, reference)
        own = None if circuit.lines else solved(circuit.graph, reference.frequency[few])
    start, end, name = formats()["circuit/spice"].render(circuit=circuit.graph).rpartition(".ends")
    text = "".join([start, *(f"{line}\n" for line in circuit.lines), end, name])
    try:
        simulated, engine = simulate(text, reference.frequency, data.z0.tolist())
    except SimulationError as error:
        raise SimulationError(error.finding.about(str(netlist), path=str(netlist))) from error
    judge = partial(compare, data=reference, limit=limit, fit_ports=fit_ports, any_phase=bool(source.span))
    comparison = judge(simulated.s)
    checks = list(comparison.checks)
    if own is not None:
        checks.append(check_engine(simulated.s[few], own, _ENGINE_LIMIT))
        if not checks[0].passed and (better := _better_ports(flat, ports, reference, judge)):
            cause, advice = (
                "The netlist matches the sweep only with another assignment of pins to ports.",
                "Use {cure}.",
            )
            checks[0] = replace(checks[0], advice=Finding("wrong-pins", cause, advice, Call(pins=better)))
    notes += pin_notes(flat, ports)
    if growth := _stability(circuit):
        checks.append(growth)
    else:
        cause = (
            "Stability was not checked: the circuit has semiconductor or nonlinear devices, transmission "
            "lines together with active elements, or too many nets."
        )
        notes.append(Finding("stability-unchecked", cause))
    every_note = (*as_findings(data.notes), *flat.notes, *notes, *comparison.notes)
    return Verification(
        text,
        engine,
        simulated,
        reference,
        tuple(checks),
        comparison.extensions,
        every_note,
        _path=str(netlist),
        _mismatch=comparison.mismatch,
    )


def compared_part(data: Sweep, span: tuple[float, float] | None) -> tuple[Sweep, list[Finding]]:
    """The points above DC and inside the netlist's span, and a note if the span leaves some out."""
    low, high = span or (0, np.inf)
    inside = np.flatnonzero((data.frequency > 0) & (data.frequency >= low) & (data.frequency <= high))
    if not len(inside):
        cause, advice = (
            "no point lies in the netlist's span, {low:Hz} to {high:Hz}",
            "Give this circuit's sweep.",
        )
        raise refusal("outside-netlist-span", cause, advice, path=data.source, low=low, high=high)
    chosen = inside[spread(len(inside), _MAX_POINTS)]
    notes = []
    if len(inside) < np.count_nonzero(data.frequency):
        cause = "The netlist models {low:Hz} to {high:Hz}, so only that span is compared."
        notes.append(Finding("partly-compared", cause, low=low, high=high))
    return Sweep(data.frequency[chosen], data.s[chosen], data.z0, data.source), notes


def pin_notes(flat: FlatNetlist, ports: Sequence[str]) -> list[Finding]:
    """A note if some pins are no ports."""
    cause, grounded = (
        "The ports are the pins {ports}. Taken as references, and grounded: {grounded}.",
        grounded_pins(flat, ports),
    )
    return [Finding("reference-pins", cause, ports=ports, grounded=grounded)] if grounded else []


def _circuit(flat: FlatNetlist, ports: Sequence[str], data: Sweep) -> ParsedCircuit:
    return parse_circuit(flat, ports, data.z0.tolist(), (data.frequency[0], data.frequency[-1]))


def solved(graph: Circuit, frequency: Array) -> Array:
    """The nodal solver's response. No engine is given a circuit that has none."""
    with suppress(np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        if np.isfinite(s := solve(graph, frequency)).all():
            return s
    advice = "Look for a loop of voltage sources, a net that only current sources drive, or an extreme value."
    raise refusal("singular-circuit", "the circuit's equations have no solution", advice)


def _stability(circuit: ParsedCircuit) -> Check | None:
    return None if circuit.lines or len(circuit.graph) > _MOST_NETS else stability(circuit.graph)


def _better_ports(
    flat: FlatNetlist, ports: Sequence[str], data: Sweep, judge: Callable[[Array], Comparison]
) -> tuple[str, ...] | None:
    """Another choice of the ports with which the netlist passes, if one is found."""
    few, ranked = spread(len(data.frequency), _FEW_POINTS), []
    for other in islice(other_ports(flat, ports), _RANKED if len(flat.parts) <= _MOST_PARTS else 0):
        with suppress(InputError):
            graph = _circuit(flat, other, data).graph
            ranked.append((rms(abs(solved(graph, data.frequency[few])) - abs(data.s[few])), other, graph))
    for _, other, graph in sorted(ranked, key=lambda each: round(each[0], 6))[:_COMPARED]:
        with suppress(InputError):
            if judge(solved(graph, data.frequency)).passed:
                return other
    return None
