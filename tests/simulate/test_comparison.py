"""A wrong netlist cannot hide behind its pins, its ports' terms or a small rms error."""

from pathlib import Path

import numpy as np
import pytest
import skrf

import synth
from synth.data.arrays import complex_noise
from synth.estimation.port_extension import PortExtension, extend_ports

F = np.linspace(1e7, 6e8, 201)
MEDIA = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(F, unit="Hz"), z0=50)
CABLES = PortExtension(0, delay=3e-9, loss=0.01), PortExtension(0, delay=1e-9, loss=0.02)
LADDER = "C1 a 0 33p\nL2 a m 100n\nC3 m 0 56p\nL4 m b 100n\nC5 b 0 22p\n"
NETWORK = (
    MEDIA.shunt_capacitor(33e-12) ** MEDIA.inductor(1e-7) ** MEDIA.shunt_capacitor(56e-12)
    ** MEDIA.inductor(1e-7) ** MEDIA.shunt_capacitor(22e-12)
)  # fmt: skip


def measured(s=NETWORK.s, noise=1e-5, cables=CABLES):
    return synth.Sweep(
        F, extend_ports(s, cables, F) + complex_noise(np.random.default_rng(0), noise, s.shape)
    )


def verified(body, sweep, header="a b", **options):
    Path("a.cir").write_text(f".subckt lp {header}\n{body}\n.ends\n")
    return synth.verify("a.cir", sweep, **options)


def faults(*arguments, **options):
    return [check.advice.code for check in verified(*arguments, **options).checks if not check.passed]


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-3, 1e-2])
def test_the_right_netlist_passes_at_any_noise(noise):
    assert not faults(LADDER, measured(noise=noise))


@pytest.mark.parametrize("decimals", [3, 4])
def test_a_stop_band_that_the_file_rounds_to_zero(decimals):
    assert not faults(LADDER, synth.Sweep(F, NETWORK.s.round(decimals)))


def test_a_stop_band_that_is_decibels_off_fails_at_a_small_rms_error():
    assert faults(LADDER + "C6 a b 0.02p", measured()) == ["netlist-misses-stop-band"]


def test_a_leak_shows_where_the_data_hold_only_noise():
    leak = (
        "G1 x 0 a 0 1\nL9 x 0 1p\nG2 y 0 x 0 1\nL8 y 0 1n\nG3 z 0 y 0 1\nL7 z 0 1n\nG4 w 0 z 0 1\nL6 w 0 1n\n"
    )
    assert "netlist-misses-stop-band" in faults(LADDER + leak + "G5 b 0 w 0 0.06", measured(noise=1e-3))


def test_a_ports_loss_is_never_a_gain():
    pad = "R1 a m 2.875\nR2 m 0 433.3\nR3 m b 2.875"  # Matched, and of 1 dB.
    verification = verified(pad, measured(MEDIA.thru().s, cables=[PortExtension(0)] * 2))
    assert not verification.passed and [each.loss for each in verification.feeds] == [0, 0]


def test_matched_ports_pass_though_only_the_sum_of_their_terms_shows():
    assert not faults("T1 a 0 b 0 z0=50 td=1n", measured(MEDIA.thru().s, 1e-3))


def test_a_ports_loss_does_not_swallow_the_netlist():
    assert "port-loss" in faults(LADDER, measured(0.1 * NETWORK.s))


@pytest.mark.parametrize("signs", [[[-1, 1], [1, -1]], [[1, -1], [-1, 1]]], ids=["dual", "reversed"])
def test_a_ports_phase_is_a_cables_in_a_wide_sweep(signs):
    sweep = measured(NETWORK.s * signs)
    assert faults(LADDER, sweep) == ["port-phase"]
    assert not faults(LADDER, synth.Sweep(F[20:50], sweep.s[20:50]))


def test_a_ports_phase_does_not_stand_in_for_an_end_element():
    sweep = measured((NETWORK ** MEDIA.inductor(2e-8)).s)
    assert not faults(LADDER + "L6 b c 20n", sweep, "a c")
    assert faults(LADDER + "L6 b c 24n", sweep, "a c") == ["port-phase"]


def test_a_delay_far_below_zero_fails():
    cables = PortExtension(0, delay=-4e-8), CABLES[1]
    assert faults(LADDER, measured(cables=cables)) == ["negative-delay"]


def test_the_error_is_judged_beside_the_signal():
    sweep = measured(MEDIA.resistor(5000).s, cables=[PortExtension(0)] * 2)  # S21 is 0.02.
    assert not faults("R1 a b 5k", sweep) and faults("R1 a b 4k", sweep) == ["netlist-misses-data"]


def test_a_calibrations_mismatch_is_allowed_but_a_wrong_part_is_not():
    error = skrf.Network(f=F, s=np.tile([[0.006j, 1], [1, -0.005j]], (len(F), 1, 1)), f_unit="Hz")
    sweep = synth.Sweep(F, (error ** measured().to_network() ** error.flipped()).s)
    verification = verified(LADDER, sweep, limit=0.002)
    assert verification.notes[0].code == "mismatch-fitted"
    assert verification.passed and abs(verification.to_network().s - sweep.s).max() < 0.002
    assert faults(LADDER.replace("33p", "33.6p"), measured(), limit=0.002) == ["netlist-misses-data"]


def test_what_was_not_measured_is_not_compared():
    verification = verified(LADDER, synth.Sweep(F, measured().s * [1, 0]))
    assert verification.passed and verification.notes[-1].values["names"] == ["S12", "S22"]


@pytest.mark.parametrize(
    "header, first, second",
    [
        ("a b 3", "3", "3"),
        ("a GND b", "gnd", "gnd"),
        ("com a b", "com", "com"),
        ("a ref b ref", "ref", "ref"),
        ("a 2 b 4", "2", "4"),
        ("a b ref1 ref2", "ref1", "ref2"),
    ],
)
def test_reference_pins(header, first, second):
    assert not faults(LADDER.replace("b 0", f"b {second}").replace(" 0 ", f" {first} "), measured(), header)


BALANCED = "C1 a c 33p\nL1 a m 50n\nL2 c n 50n\nC3 m n 56p\nL3 m b 50n\nL4 n d 50n\nC5 b d 22p"


@pytest.mark.parametrize(
    "header, body, pins",
    [
        ("b a", LADDER, "a,b"),
        ("a 2 b", LADDER.replace(" 0 ", " 2 "), "a,b"),
        ("a c b d", BALANCED, "a:c,b:d"),
    ],
    ids=["swapped", "reference between", "balanced"],
)
def test_the_advised_pins_pass(cli, header, body, pins):
    Path("a.s2p").write_text(synth.export(measured(), "touchstone"))
    assert not verified(body, measured(), header).passed
    [advised] = cli("verify", "a.cir", "a.s2p", "--json").json["next"]
    assert advised[-2:] == ["--pins", pins] and cli(*advised).status == 0


@pytest.mark.parametrize("pins", ["a", "a,a", "a,x", "a:b,b", "a:,b", ["a", "0"]])
def test_bad_pins(pins):
    with pytest.raises(synth.InputError, match="from among a, b"):
        verified(LADDER, measured(), pins=pins)


def test_a_port_of_our_own_netlist_is_not_taken_for_a_reference():
    Path("a.cir").write_text(synth.export(synth.design(order=2, return_loss=20, f0=1e8, bw=1e7), "spice"))
    with pytest.raises(synth.InputError, match="2 pins"):
        synth.verify("a.cir", synth.Sweep(F, NETWORK.s[:, :1, :1]))
