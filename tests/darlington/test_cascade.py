"""Lumped cascades, from networks whose chain matrices are known."""

import numpy as np
import pytest
from darlington.networks import ANGULAR, S, chain, largest_error, low_pass, one_port, series, shunt, sweep_of
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import real_data

import synth
from synth.darlington.cascade.polynomials import Characteristic
from synth.darlington.cascade.recovery import recover
from synth.darlington.cascade.refinement import CascadeModel, refine
from synth.darlington.cascade.response import lumped_points
from synth.darlington.cascade.sections import Branch, Coupled, Part, Transformer, parts, resonances, scaled
from synth.darlington.cascade.zero_removal import extract_sections
from synth.estimation.port_extension import PortExtension, extend_ports

ELLIPTIC = [1.05, 1.5, 1.3], [(1.25, 2.2345), (0.85, 1.2345)]
BAND = (S + 1 / S) / 0.3


def normalised(result):
    return [part.value for part in parts(scaled(result.sections, 1 / 50, 1 / ANGULAR))]


def assert_ladder(sweep, degree):
    found = synth.cascade(sweep)
    assert found.passed and found.degree == degree and largest_error(found, sweep) < 1e-9
    assert found.sections and all(isinstance(section, Branch) for section in found.sections)
    assert min(normalised(found)) > 1e-4
    return found


def test_butterworth_values_at_order_25():
    sections = extract_sections(Characteristic.from_zeros([0] * 25, [], 1).dual())
    assert sections[0].arm == "shunt"
    assert [part.value for part in parts(sections)] == pytest.approx(
        2 * np.sin(np.arange(1, 50, 2) * np.pi / 50), 1e-13
    )


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 7))
@example(4, 6)
@example(40, 5)
def test_any_low_pass_ladder_comes_back_as_one(seed, count):
    rng = np.random.default_rng(seed)
    zeros = rng.uniform(1.05, 5, count)
    sweep = sweep_of(low_pass(rng.uniform(0.3, 2, count + 1), np.c_[rng.uniform(0.3, 2, count), zeros]))
    found = assert_ladder(sweep, 2 * count + 1)
    traps = np.sort(resonances(found.sections)) / ANGULAR
    # Deep in the stop band, two close zeros give the same data as a double one, to rounding.
    merged = np.isclose(traps[1:], traps[:-1]).any() and found.rms < 1e-10
    assert traps == pytest.approx(np.sort(zeros), 0.05 if merged else 1e-3)


@pytest.mark.parametrize(
    "sections, degree",
    [
        (low_pass(*ELLIPTIC, s=1 / S), 5),
        (low_pass(*ELLIPTIC, s=BAND), 10),
        ([shunt(1 / BAND), series(2 / BAND), shunt(1 / BAND)], 6),
        (low_pass(*ELLIPTIC)[1:-1], 5),
        ([series(3 / S), shunt(0.8 * S + 1 / S), series(9 / S), shunt(0.8 * S + 1 / S), series(4 / S)], 6),
    ],
    ids=["high-pass", "band-pass", "band-stop", "traps at the ends", "coupled by capacitors"],
)
def test_other_ladders_need_no_transformer(sections, degree):
    assert_ladder(sweep_of(sections), degree)


def test_a_trap_and_unequal_ports_keep_their_values():
    found = assert_ladder(sweep_of(low_pass([1.1, 0.7], [(0.9, 2.0345)]), far=75), 3)
    assert normalised(found) == pytest.approx([1.1, 0.9, 1 / 0.9 / 2.0345**2, 0.7])


def test_coupled_inductors_only_where_they_are_needed():
    brune = [series(-0.4 * S), shunt(1 / (0.5 * S + 1 / (0.6 * S))), series(2 * S)]
    found = synth.cascade(sweep_of(brune))
    [section] = found.sections
    assert section.name == "Brune" and section.windings[0].ratio == pytest.approx(5)
    assert normalised(found) == pytest.approx([0.6, 0.1])
    assert_ladder(sweep_of([series(0.5 * S), *brune]), 3)


def test_real_and_complex_zeros_get_sections_c_and_d():
    delay = (S * S - S + 1) / (S * S + S + 1) * (1 - S) / (1 + S)
    sweep = sweep_of(
        [shunt(S), chain(1 / delay + delay, 1 / delay - delay, 1 / delay - delay, 1 / delay + delay) / 2]
    )
    found = synth.cascade(sweep)
    assert sorted(x.name for x in found.sections if isinstance(x, Coupled)) == ["type C", "type D"]
    assert largest_error(found, sweep) < 1e-9 and min(normalised(found)) > 0
    assert "±50 MHz ± j 86.6025 MHz" in found._repr_html_() and "σ = ±100 MHz" in found._repr_html_()


def test_a_transformer_stays_where_nothing_can_absorb_it():
    found = synth.cascade(sweep_of([shunt(S), series(S), chain(1.01, 0, 0, 1 / 1.01)]))
    assert found.sections[-1] == Transformer(pytest.approx(1.01))


@pytest.mark.parametrize(
    "impedance, values",
    [
        (2 * S + 1 / (0.5 * S + 1 / 3), [2, 0.5, 3]),
        (2 * S + 1 / (0.5 * S + 1 / (4 * S)), [2, 4, 0.5]),
        (1.5 + 0 * S, [1.5]),
    ],
)
def test_an_impedance_becomes_a_ladder_and_its_load(impedance, values):
    assert normalised(synth.cascade(one_port(impedance))) == pytest.approx(values)


@pytest.mark.parametrize(
    "impedance, name, degree",
    [((S * S + S / 2 + 0.5) / (S * S + S + 2), "Brune", 2), (0.2 + 1 / (S + 0.5), "type C", 2)],
)
def test_an_impedance_needs_only_one_resistor(impedance, name, degree):
    found = synth.cascade(one_port(impedance))
    assert (found.sections[0].name, found.degree) == (name, degree)
    assert [part.kind for part in parts(found.sections)].count("R") == 1
    assert largest_error(found, one_port(impedance)) < 1e-10


def test_noise_leaves_the_ladder_and_its_values():
    found = synth.cascade(sweep_of(low_pass([1.1, 0.7], [(0.9, 2.0345)]), noise=1e-3))
    assert found.passed and normalised(found) == pytest.approx([1.1, 0.9, 1 / 0.9 / 2.0345**2, 0.7], 5e-3)


def test_finite_q_is_recovered():
    sweep = sweep_of(
        [shunt(1.2 * (S + 0.004)), series(1.4 * (S + 0.03)), shunt(0.8 * (S + 0.004))], noise=1e-4
    )
    found = recover(lumped_points(sweep.frequency), sweep.s, sweep.z0, lossy=True)
    assert normalised(found) == pytest.approx([1.2, 1.4, 0.8], 1e-3)
    assert [x.dissipation / ANGULAR for x in parts(found.sections)] == pytest.approx(
        [0.004, 0.03, 0.004], 0.05
    )


@pytest.mark.parametrize(
    "sections",
    [
        [shunt(S + 0.01), series(1.3 * S + 0.05), shunt(1.1 * S + 0.02)],
        [shunt(S), series(S + 0.1), shunt(1.2 * S)],
        [series(0.3), shunt(0.5), series(0.4)],
    ],
    ids=["lossy parts", "one resistor", "attenuator"],
)
def test_a_lossy_two_port_is_a_lossless_network_and_two_resistors(sections):
    sweep = sweep_of(sections, far=75)
    found = synth.cascade(sweep)
    assert found.network.resistors == (50, 75) and largest_error(found, sweep) < 1e-6
    assert all(part.kind in "LC" and part.value > 0 for part in parts(found.network.resonators))


@pytest.mark.parametrize(
    "order, zeros, error", [(3, [], 1e-9), (4, [-2, 2], 1e-9), (4, [1.3217, 1.8082], 1e-3)]
)
def test_a_coupling_matrix_keeps_its_magnitudes(order, zeros, error):
    matrix = synth.design(order=order, return_loss=22, f0=1e9, bw=2e7, zeros_at=zeros)
    found, frequency = synth.cascade(matrix), np.linspace(0.97e9, 1.03e9, 77)
    assert found.passed and all(isinstance(section, Branch) for section in found.sections)
    assert abs(abs(found.response(frequency)) - abs(matrix.response(frequency))).max() < error
    assert any("phase" in note for note in found.notes) == (order == 4)


def test_a_model_and_a_network_give_what_their_sweep_gives():
    sweep = sweep_of([shunt(1.1 * S), series(0.9 * S)])
    for source in (synth.fit(sweep), sweep.to_network()):
        assert normalised(synth.cascade(source)) == pytest.approx([1.1, 0.9])


def test_a_wrong_order_is_told():
    sweep = sweep_of([shunt(1.1 * S), series(0.9 * S), shunt(S)])
    assert not synth.cascade(sweep, order=1).passed
    assert "The data show only degree 3, not 6." in synth.cascade(sweep, order=6).notes


def test_the_published_chebyshev_values():
    found = synth.cascade(synth.read(real_data("lumped/lc5-lowpass.s2p")))
    values = [part.value for part in parts(scaled(found.sections, 1 / 50, 1 / (2 * np.pi * 2e9)))]
    assert values == pytest.approx([1.7058, 1.2296, 2.5409, 1.2296, 1.7058], 1e-4)


def test_a_lossy_sweep_may_be_over_one_by_a_calibration_error():
    sweep = sweep_of([shunt(S), series(S + 0.1), shunt(1.2 * S)])
    found = synth.cascade(synth.Sweep(sweep.frequency, sweep.s * 1.001), order=3)
    assert found.passed and any("gain is 1.001" in note for note in found.notes)
    with pytest.raises(synth.InputError, match=r"gain is 1\.01 "):
        synth.cascade(synth.Sweep(sweep.frequency, sweep.s * 1.01))


def test_a_lossy_matrix_whose_model_grazes_one():
    found = synth.cascade(synth.read_matrix(real_data("bandpass/coax9-target.json")))
    assert found.network and found.rms < 1e-4


def long_low_pass(seed):
    """A ladder of degree 15 with random values."""
    draw = np.random.default_rng(seed).uniform
    return low_pass(draw(0.6, 1.8, 8), list(zip(draw(0.6, 1.4, 7), draw(1.15, 3.2, 7), strict=True)))


def test_a_lower_order_does_not_use_up_the_search():
    found = synth.cascade(sweep_of(long_low_pass(26), noise=1e-4))
    assert found.degree == 15 and found.sections and found.rms < 1.6e-4


def test_sections_that_noise_may_hide_are_told_of():
    found = synth.cascade(sweep_of(long_low_pass(28), noise=1e-4))
    assert found.degree == 13 and "degree may be above 13" in " ".join(found.notes)
    assert not synth.cascade(sweep_of([shunt(S), series(S)], noise=1e-4)).notes


def test_exact_data_fixes_equal_traps():
    found = synth.cascade(sweep_of(low_pass([1, 1.5, 1], [(1, 1.5005)] * 2)))
    assert found.degree == 5 and not found.notes


def test_the_refinement_can_take_port_extensions(monkeypatch):
    monkeypatch.setattr(CascadeModel, "extended", True)
    sweep = sweep_of([shunt(1.1 * S), series(0.9 * S)])
    s = extend_ports(sweep.s, [PortExtension(0, delay=3e-11), PortExtension(0, delay=1e-11)], sweep.frequency)
    start = scaled([Branch("shunt", Part("C", 1.0)), Branch("series", Part("L", 1.0))], 50, ANGULAR)
    found = refine(start, lumped_points(sweep.frequency), s, sweep.z0)
    assert normalised(found) == pytest.approx([1.1, 0.9]) and len(found.uncertainty) == 2
