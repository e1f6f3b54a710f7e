"""What makes a netlist right in any SPICE, and not only in the one that verifies it.

LTspice gives each inductor a resistance, gnucap loses its precision as K nears one, and PSpice stops at a net
that floats or a loop of inductors. The nodal solver measures what each of these, or its cure, does to S.
"""

import numpy as np

from synth.circuit.dc import dc_faults, has_dc_resistors, scale_dc_resistors
from synth.circuit.graph import STRAY_RESISTANCE, Circuit, add_in_series, with_attributes
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.estimation.thinning import informative_samples
from synth.simulate.nodal import solve

_STRAY_LIMIT = 5e-3  # The |ΔS| of 0.04 dB in a passband: less than an analyser's calibration leaves.
_UNSEEN = 3e-7  # The |ΔS| that the gaps in K may cost, and each sort of DC resistor: together under 1e-6.
_PROBE = 1e-7  # A change in K that is far above rounding, and small enough to act linearly.
_WIDEST_GAP = 1e-5  # Between K and one. No simulator needs more, and the windings still read as perfect.
_SENSITIVITY_POINTS = 128  # Frequencies at which each K is probed: several for each resonance.
_HALF_POWER = 0.5**0.5  # The passband is where a transmission is within 3 dB of the largest.


def state_stray_loss(circuit: Circuit, frequency: Array) -> Circuit:
    """Say what the stray resistance does to a circuit: in its header, and as a caution if it matters."""
    if not circuit.graph["counts"]["L"]:
        return circuit
    plain, lossy = solve(circuit, frequency), solve(with_strays(circuit), frequency)
    change, through = float(abs(lossy - plain).max()), abs(plain) * (1 - np.eye(plain.shape[1]))
    passing = through > _HALF_POWER * through.max()
    loss_db = float(abs(20 * np.log10(abs(lossy[passing] / plain[passing]))).max(initial=0))
    found = Finding(
        "stray-inductor-loss",
        "LTspice's default of 1 milliohm in each inductor would change S by up to {change:.2g}"
        + (", and the passband insertion loss by up to {loss_db:.2g} dB." if passing.any() else "."),
        "For LTspice, use {settings}, which sets Rser=0.",
        change=change,
        loss_db=loss_db,
        settings=Call(format="ltspice"),
    )
    if change > _STRAY_LIMIT:
        circuit.graph["cautions"].append(found)
    else:
        circuit.graph["notes"].append(found.cause)
    return circuit


def relax_ideal_parts(circuit: Circuit, frequency: Array) -> Circuit:
    """Take each K as far from one as the response allows, and shrink the DC resistors' effect if it shows."""
    plain = solve(circuit, frequency)
    chosen = informative_samples(plain, _SENSITIVITY_POINTS)

    def change(other: Circuit) -> float:
        return max(float(abs(solve(other, frequency[chosen]) - plain[chosen]).max()), np.finfo(float).eps)

    mutuals, relaxed, factors = circuit.graph["mutuals"], [], {}
    for k, (first, second, factor) in enumerate(mutuals):
        probed = with_attributes(
            circuit, mutuals=[*mutuals[:k], (first, second, factor - _PROBE), *mutuals[k + 1 :]]
        )
        gap = min(_power_of_ten(_PROBE * _UNSEEN / len(mutuals) / change(probed)), _WIDEST_GAP)
        relaxed.append((first, second, min(factor, 1 - gap)))
    for sort in ("bleeds", "losses") if has_dc_resistors(circuit) else ():
        doubled = circuit.copy()
        scale_dc_resistors(doubled, **{sort: 2})
        factors[sort] = min(_power_of_ten(_UNSEEN / change(doubled)), 1)
    scale_dc_resistors(circuit, **factors)
    circuit.graph["mutuals"] = relaxed
    if relaxed:
        circuit.graph["notes"].append(
            "With windings so closely coupled, gnucap can be wrong unless it has .options order=forward."
        )
    return circuit


def relaxation_error(circuit: Circuit, frequency: Array) -> float:
    """The largest |ΔS| that comes of the gaps in K and the DC resistors. Doubling them adds as much again."""
    if not (circuit.graph["mutuals"] or has_dc_resistors(circuit)):
        return 0.0
    doubled = circuit.copy()
    scale_dc_resistors(doubled, bleeds=2, losses=2)
    doubled.graph["mutuals"] = [(*pair, 2 * factor - 1) for *pair, factor in circuit.graph["mutuals"]]
    return float(abs(solve(doubled, frequency) - solve(circuit, frequency)).max())


def _power_of_ten(value: float) -> float:
    return float(10 ** np.floor(np.log10(value)))


def operating_point(circuit: Circuit) -> Check:
    """Count what keeps a SPICE from solving the circuit at DC at once.

    An engine's own `.op` could not tell: ngspice falls back on conductances that it adds, where others stop.
    """
    faults = dc_faults(circuit)
    if faults:
        cause = "These nets have no DC path to ground, or these inductors or lines form a loop: {faults}."
        advice = Finding(
            "no-dc-path",
            cause,
            "If your simulator stops, add a large resistor to ground or a small one in the loop.",
            faults=faults,
        )
    else:
        cause = "The circuit has a pole at DC, so it has no operating point."
        advice = Finding("singular-at-dc", cause, "Start a transient run from initial conditions.")
    count = len(faults) or not _solvable_at_dc(circuit)
    return Check("operating point", float(count), 0.0, "faults at DC", advice)


def _solvable_at_dc(circuit: Circuit) -> bool:
    try:
        return bool(np.isfinite(solve(circuit, np.zeros(1))).all())
    except (np.linalg.LinAlgError, RuntimeError):  # The dense and the sparse solver's words for "singular".
        return False


def with_strays(circuit: Circuit) -> Circuit:
    """A copy of a circuit, with the stray resistance in series with each inductor."""
    lossy = circuit.copy()
    lossy.graph["counts"] = circuit.graph["counts"].copy()
    for start, end, name, part in circuit.edges(keys=True, data=True):
        if part["kind"] == "L":
            add_in_series(lossy, (start, end, name), STRAY_RESISTANCE, role="stray")
    return lossy
