"""Ladders from a sweep. The made-up sweeps come from scikit-rf's lumped elements."""

import numpy as np
import pytest
import skrf
from support import real_data

import synth

VALUES = [3.3e-12, 12e-9, 6.8e-12, 15e-9, 2.7e-12]


def low_pass(*, resistance=0.0, noise=0.0, delay=0.0):
    medium = skrf.media.DefinedGammaZ0(skrf.Frequency(10, 2000, 300, "MHz"), z0=50)
    network = medium.shunt_capacitor(VALUES[0])
    for inductance, capacitance in (VALUES[1:3], VALUES[3:]):
        coil = medium.inductor(inductance) ** medium.resistor(resistance * inductance / VALUES[1])
        network = network**coil ** medium.shunt_capacitor(capacitance)
    draws = np.random.default_rng(0).normal(size=(*network.s.shape, 2)) @ [1, 1j]
    network.s = network.s * np.exp(-2j * np.pi * network.f * delay)[:, None, None] + noise * draws
    return network


def test_the_low_pass_file_gives_its_prototype():
    found = synth.ladder(synth.read(real_data("lumped/lc5-lowpass.s2p")))
    normalised = [part.value * 2 * np.pi * 2e9 * (50 if part.kind == "C" else 1 / 50) for part in found.parts]
    assert normalised == pytest.approx([1.7058, 1.2296, 2.5409, 1.2296, 1.7058], rel=1e-6)


def test_the_band_pass_file_gives_its_values():
    found = synth.ladder(synth.read(real_data("lumped/lc3-bandpass.s2p")), order=3)
    known = [2.419e-12, 25.406e-12, 25.406e-12, 4.154e-9, 4.154e-9, 43.636e-9]
    assert sorted(part.value for part in found.parts) == pytest.approx(known, rel=1e-6, abs=0)


def test_noise_and_loss_leave_values_within_their_stated_errors():
    found = synth.ladder(low_pass(resistance=1.5, noise=2e-3), q_at=1e9)
    assert found.passed
    for part, true in zip(found.parts, VALUES, strict=True):
        assert abs(part.value - true) < 4 * part.precision < 0.01 * true
        assert part.precision <= part.uncertainty < 0.05 * true
    assert found.parts[1].q == pytest.approx(2 * np.pi * 1e9 * VALUES[1] / 1.5, rel=0.05)


def test_port_extensions_are_fitted_and_leave_the_values_alone():
    found = synth.ladder(low_pass(noise=1e-4, delay=3e-11))
    assert found.passed and [part.value for part in found.parts] == pytest.approx(VALUES, rel=1e-3, abs=0)
    assert [extension.delay for extension in found.extensions] == pytest.approx([15e-12] * 2, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 4}, "5 arms, not 4"),
        ({"z0": 75}, "only for a ladder from a mask"),
        ({"limit": 0}, "`limit=0` cannot"),
    ],
)
def test_refusals_say_why(options, message):
    with pytest.raises(synth.InputError, match=message):
        synth.ladder(low_pass(), **options)


def test_gain_is_refused():
    network = low_pass()
    with pytest.raises(synth.InputError, match="not passive"):
        synth.ladder(synth.Sweep(network.f, 1.1 * network.s))


@pytest.mark.parametrize("order", [5, 6])
def test_a_trap_that_could_be_in_either_arm_is_noted(order):
    bands = {"pass_bands": [(0, 30e6, 0.5)], "stop_bands": [(45e6, np.inf, 45)]}
    made, f = synth.ladder(**bands, response="elliptic", order=order), np.linspace(1e6, 90e6, 101)
    found = synth.ladder(synth.Sweep(f, made.response(f)))
    assert found.order == order
    assert any(note.code == "trap-arm-undetermined" for note in found.notes) == (order == 6)
