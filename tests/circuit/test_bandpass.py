"""A coupling matrix's circuits, against the matrix's own formula."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import synth
from synth.circuit.bandpass import FORMS, bandpass_circuit, circuit_response
from synth.data.findings import Call
from synth.data.mask import Specification
from synth.estimation.port_extension import PortExtension
from synth.simulate.bandpass import choose_circuit, verify_bandpass
from synth.simulate.nodal import solve, stability


def designed(fraction, order=6, zeros=(-1.6, 1.3)):
    return synth.design(
        order=order, return_loss=20, f0=1e9, bw=1e9 * fraction, zeros_at=zeros, unloaded_q=4e3
    )


def error(matrix, form, **options):
    circuit = bandpass_circuit(matrix, form=form, **options)
    frequency = np.linspace(*circuit.graph["span"], 101)
    assert circuit.graph["ac_only"] or stability(circuit).passed
    return abs(
        solve(circuit, frequency) - circuit_response(matrix, frequency, options.get("extensions", ()))
    ).max()


@given(st.integers(1, 10), st.floats(0.002, 0.1), st.integers(0, 999))
@example(order=2, fraction=0.09375, seed=0)
@example(order=10, fraction=0.09765625, seed=542)
def test_any_detuned_filter_is_stable_and_near_its_matrix(order, fraction, seed):
    ideal = designed(fraction, order, ())
    offsets = np.diag(np.r_[0, np.random.default_rng(seed).uniform(-0.3, 0.3, order), 0])
    matrix = synth.CouplingMatrix(ideal.values + offsets, ideal.f0, ideal.bw, unloaded_q=2000)
    # Over all the seeds, the factor reaches 8.9 for eight resonators, and 13.8 for ten.
    assert error(matrix, "resonators", z0=(50, 75)) < (10 if order <= 8 else 15) * fraction**2
    # The state-space form's error grows as the band's fourth power, and is largest for two resonators.
    assert error(matrix, "state-space", z0=(50, 75)) < (1 if order == 2 else 0.099) * fraction**4 + 1e-8


@pytest.mark.parametrize("form, limit", [("resonators", 1e-3), ("state-space", 5e-4)])
def test_dispersion_reaches_the_circuit(form, limit):
    plain = designed(0.01)
    slope = np.diag([0.01, 0.02, -0.02, 0.03, 0.01, 0.02, -0.01], 1)
    sloped = synth.CouplingMatrix(plain.values, plain.f0, plain.bw, slope=slope + slope.T)
    assert error(sloped, form) < limit


@pytest.mark.parametrize("delay", [-0.2e-9, 0, 1e-9, 80e-9])
def test_port_extensions_reach_the_circuit(delay):
    matrix, extensions = (
        designed(0.01),
        (PortExtension(1e9, 2.0, delay, 1e-17, 0.01), PortExtension(1e9, -0.4, 2e-9)),
    )
    assert error(matrix, "resonators", extensions=extensions) < 5e-3
    assert verify_bandpass(bandpass_circuit(matrix, extensions=extensions), matrix, extensions).passed


@pytest.mark.parametrize(
    "matrix, form",
    [
        (designed(0.02), "resonators"),
        (designed(0.15), "state-space"),
        (designed(0.01, 2, (-5, 4)), "state-space"),
    ],
    ids=["narrow", "wide", "source-load"],
)
def test_the_automatic_form_passes(matrix, form):
    circuit = choose_circuit(matrix)
    assert circuit.graph["form"] == form and verify_bandpass(circuit, matrix).passed


def failures(matrix, form, extensions=()):
    circuit = bandpass_circuit(matrix, form=form, extensions=extensions)
    return [check.advice for check in verify_bandpass(circuit, matrix, extensions).checks if not check.passed]


def test_a_form_that_is_too_coarse_fails_and_names_the_cure():
    [advice] = failures(designed(0.2), "resonators")
    assert "`form='state-space'`" in advice and advice.cures == (Call(form="state-space"),)


def test_the_advised_form_passes(cli):
    design = ["--order", 4, "--return-loss", 20, "--f0", "1GHz", "--bw", "200MHz"]
    [advised] = cli("design", *design, "--form", "resonators", "--json").json["next"]
    assert advised[-2:] == ["--form", "state-space"] and cli(*advised).status == 0


def test_a_matrix_with_a_growing_mode_gets_a_circuit_for_ac_alone():
    plain = designed(0.2, 3, ())
    dispersion = np.diag([0, 2.0, 2.0, 0], 1)
    matrix = synth.CouplingMatrix(plain.values, plain.f0, plain.bw, slope=dispersion + dispersion.T)
    found = verify_bandpass(choose_circuit(matrix), matrix)
    assert found.passed and {"matrix-unstable", "ac-only"} <= {note.code for note in found.notes}
    assert "diverges in a transient" in found.netlist


@settings(max_examples=15)
@given(
    st.integers(1, 9),
    st.sampled_from([1e-4, 0.01, 0.1, 0.7, 1.2]),
    st.sampled_from([0, 1e-4, 1]),
    st.sampled_from([0, 0.05, 0.3]),
    st.sampled_from([np.inf, 30]),
    st.integers(0, 999),
)
def test_any_matrix_gets_a_verified_circuit(order, fraction, direct, dispersion, quality, seed):
    random = np.random.default_rng(seed)
    line = random.uniform(0.5, 1.1, order + 1) * (
        random.random(order + 1) > 0.1
    )  # Some couplings are absent.
    values = np.diag(line, 1) + np.diag(np.r_[0, random.uniform(-0.2, 0.2, order), 0])
    values[0, -1] += direct
    slope = np.diag(random.normal(0, dispersion, order + 1), 1)
    matrix = synth.CouplingMatrix(
        values + values.T, 1e9, 1e9 * fraction, unloaded_q=quality / fraction, slope=slope + slope.T
    )
    circuit = choose_circuit(matrix)
    assert verify_bandpass(circuit, matrix).passed
    low, high = matrix.band.lowpass(circuit.graph["span"])
    assert low < -1 and high > 1 and (dispersion or not circuit.graph["ac_only"])


def test_a_double_pole_gets_a_verified_circuit():
    """One port on two critically coupled resonators: the poles coincide, so they have no residues."""
    line = np.diag([1, 0.5, 0], 1)
    matrix = synth.CouplingMatrix(line + line.T, 1e9, 2e8)
    assert not failures(matrix, "state-space")


@pytest.mark.parametrize("form", ["auto", "state-space"])
@pytest.mark.parametrize("line", [[1, 0, 0, 1], [1, 1e-9, 1e-9, 1], [1, 1, 0, 0], [0, 0, 0, 0]])
def test_a_lossless_resonator_that_nothing_couples_to_does_no_harm(line, form):
    """It is tuned to the middle of the span, where the circuit is checked."""
    matrix = synth.CouplingMatrix(np.diag(line, 1) + np.diag(line, -1), 1e9, 2e7)
    assert verify_bandpass(choose_circuit(matrix, form=form, span=(0.97e9, 1.03e9)), matrix).passed


def test_gain_outside_the_span_is_stated():
    circuit = choose_circuit(designed(0.7, 2, ()))
    [caution] = circuit.graph["cautions"]
    gain = np.linalg.norm(solve(circuit, [caution.values["place"]])[0], 2)
    assert caution.code == "circuit-not-passive" and 20 * np.log10(gain) == pytest.approx(
        caution.values["gain_db"]
    )


def test_a_span_far_wider_than_the_band_is_still_checked_in_the_band():
    matrix = designed(0.001)
    checked = verify_bandpass(choose_circuit(matrix, span=(5e8, 2e9)), matrix)
    assert checked.passed and (abs(matrix.band.lowpass(checked.simulated.frequency)) < 1).sum() > 100


def test_port_extensions_that_no_circuit_follows_are_blamed():
    extensions = PortExtension(1e9, delay=-2e-7), PortExtension(1e9)
    for form in FORMS:
        [advice] = failures(designed(0.01), form, extensions)
        assert advice.cures == (Call(port_delays=None),)


@pytest.mark.parametrize("fraction, is_noted", [(0.002, False), (0.1, True)])
def test_a_stopband_in_which_the_netlist_is_not_the_matrix_is_noted(fraction, is_noted):
    plain = designed(fraction, 4, ())
    low = float(plain.band.frequency(12.0))
    specification = Specification.of(20, stop_bands=[(low, np.inf, 60)])
    matrix = synth.CouplingMatrix(plain.values, plain.f0, plain.bw, specification=specification)
    circuit = choose_circuit(matrix)
    found = verify_bandpass(circuit, matrix)
    notes = [note for note in found.notes if note.code == "netlist-rejection-differs"]
    assert found.passed
    assert circuit.graph["span"][1] < low
    assert len(notes) == is_noted
    for note in notes:
        edge = np.array([low])
        for key, s in (("netlist_db", solve(circuit, edge)), ("matrix_db", matrix.response(edge))):
            assert note.values[key] == pytest.approx(-20 * np.log10(abs(s[0, 1, 0])))
        assert note.cause in found.netlist
