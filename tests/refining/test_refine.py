"""`refine` on built circuits whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from refining import boards
from refining.boards import DESIGNS, P
from support import real_data

import synth


def refined(name, factors, keep=1, options=None, **bench):
    design, low, high = DESIGNS[name] if isinstance(name, str) else name
    unit = boards.changed(design, factors)
    sweep = boards.measure(unit, low, high, **{"points": 81, **bench})
    found = synth.refine(boards.write(design), replace(sweep, s=sweep.s * keep), **options or {})
    return found, boards.values(unit)


def worst_z(found, truth):
    return max(abs(x.value - truth[x.name]) / x.uncertainty for x in found.parts if not x.fixed)


def codes(found):
    return [note.code for note in found.notes]


@pytest.mark.parametrize(
    ("name", "part", "factor"),
    [
        ("elliptic", "L4", 1.2),
        ("high-pass", "C3", 10.0),
        ("top-coupled", "C5", 1.47),
        ("narrow", "L2", 0.7),
        ("bridged T", "R1", 1.5),
        ("coupled coils", "K1", 0.6),
        ("stubs", "T3.TD", 1.25),
        ("crystals", "C2", 0.68),
        ("crystals", "Cm3", 1.0002),
    ],
)
def test_the_wrong_part_comes_first_and_alone(name, part, factor):
    found, truth = refined(name, {part: factor})
    assert found.passed and found.parts[0].name == part
    assert [x.name for x in found.parts if x.wrong] == [part]
    assert found.parts[0].value == pytest.approx(truth[part], rel=0.03, abs=0) and worst_z(found, truth) < 4


@settings(max_examples=2)
@given(st.integers(0, 2**32), st.sampled_from(["low-pass", "elliptic", "band-pass"]))
def test_the_errors_cover_the_truth_and_are_small(seed, name):
    design, low, high = DESIGNS[name]
    unit, wrong = boards.built(design, np.random.default_rng(seed), wrong=2)
    found = synth.refine(boards.write(design), boards.measure(unit, low, high, seed=seed, points=81))
    assert found.passed and {x.name for x in found.parts[:2]} == set(wrong)
    assert worst_z(found, boards.values(unit)) < 4
    assert np.median([x.uncertainty / x.value for x in found.parts]) < 0.02


def test_each_q_and_cable():
    found, _ = refined("low-pass", {}, q=60, delays=(3e-9, 40e-9), cable=0.03, points=201)
    expected = 60 * np.sqrt(found.q_at / np.median(found.sweep.frequency))
    assert [x.q for x in found.parts if x.kind == "L"] == pytest.approx([expected] * 3, rel=0.05)
    assert [x.delay for x in found.feeds] == pytest.approx([3e-9, 40e-9], abs=5e-12)
    assert found.feeds[0].loss == pytest.approx(0.03 * np.sqrt(found.q_at / 250e6), rel=0.05)
    assert codes(found) == ["parts-in-tolerance"]


def test_the_free_levels_of_a_top_coupled_filter_are_named():
    found, _ = refined("top-coupled", {"C5": 1.47})
    middle = next(each for each in found.inseparable if "L4" in each)
    assert set(middle) == {"C2", "C3", "L4", "C4", "C5", "C6"}  # The outer two keep their tuning.
    # Scaling a net's impedance by n scales its coil by n, and each coupling by 1/√n.
    assert middle["C3"] / middle["L4"] == pytest.approx(-0.5, abs=0.03)
    assert not any(x.determined for x in found.parts if x.name in middle)


def test_of_two_parts_in_parallel_neither_is_blamed_until_one_is_fixed():
    design = [
        *(x for x in boards.ELLIPTIC if x[0] != "C3"),
        ("C3a", "n1", "0", 27 * P),
        ("C3b", "n1", "0", 24 * P),
    ]
    found, _ = refined((design, 1e6, 300e6), {"C3b": 1.5})
    [failed] = [check for check in found.checks if not check.passed]
    assert failed.advice.code == "wrong-part-undecided" and "C3a" in failed.advice and "C3b" in failed.advice
    assert all(x.uncertainty > 4 * P and not x.wrong for x in found.parts if x.name in ("C3a", "C3b"))
    found, truth = refined((design, 1e6, 300e6), {"C3b": 1.5}, options={"fix": "c3A"})
    assert found.passed and found.parts[0].name == "C3b" and worst_z(found, truth) < 4
    assert (found.parts[-1].name, found.parts[-1].value, found.parts[-1].fixed) == ("C3a", 27 * P, True)


def test_a_transmission_alone_cannot_tell_a_part_from_its_mirror_image():
    found, _ = refined("low-pass", {"L2": 1.3}, keep=[[0, 0], [1, 0]])
    assert not found.passed and "L2" in found.checks[-1].advice and "L6" in found.checks[-1].advice


def test_tied_parts_move_together():
    found, truth = refined(
        "low-pass", {"L2": 1.3, "L6": 1.3}, keep=[[0, 0], [1, 0]], options={"tie": ["L2,L6"]}
    )
    first, second = found.parts[:2]
    assert found.passed and {first.name, second.name} == {"L2", "L6"} and worst_z(found, truth) < 4
    assert first.value / first.nominal == pytest.approx(second.value / second.nominal, rel=1e-12)


def test_one_path_data():
    found, truth = refined("elliptic", {"C5": 0.8}, keep=[[1, 0], [1, 0]])
    assert found.passed and found.parts[0].name == "C5" and worst_z(found, truth) < 4


def test_a_one_port():
    design = [*boards.ELLIPTIC, ("R9", "b", "0", 50.0)]
    unit = boards.changed(design, {"C3": 1.33})
    found = synth.refine(boards.write(design, pins="a"), boards.measure(unit, 1e6, 300e6, ports="a"))
    assert found.passed and found.parts[0].name == "C3" and worst_z(found, boards.values(unit)) < 4


def test_a_diplexer():
    upper = [("C8", "a", "u", 15 * P), ("L8", "u", "0", 39e-9), ("C9", "u", "c", 22 * P)]
    design = [("L1", "a", "m", 120e-9), ("C1", "m", "0", 39 * P), ("L2", "m", "b", 47e-9), *upper]
    unit = boards.changed(design, {"L8": 1.2})
    sweep = boards.measure(unit, 1e6, 300e6, ports="abc", delays=(1e-10, 3e-10, 2e-10))
    found = synth.refine(boards.write(design, pins="a b c"), sweep)
    assert found.passed and found.parts[0].name == "L8" and worst_z(found, boards.values(unit)) < 4


def test_strays_and_mismatch_are_fitted_where_they_show():
    found, truth = refined("low-pass", {"C3": 1.2}, lead=1e-9, mismatch=0.005)
    assert found.passed and found.parts[0].name == "C3" and worst_z(found, truth) < 4
    assert "strays-fitted" in codes(found) and found.rms < 1.1e-3


def test_pads_do_not_bend_every_part():
    """Without them, the nearest fit to this unit has six wrong parts."""
    (design, low, high), random = DESIGNS["high-pass"], np.random.default_rng(60001)
    unit, wrong = boards.built(design, random)
    sweep = boards.measure(unit, low, high, pad=0.3 * P, points=61)
    assert [x.name for x in synth.refine(boards.write(design), sweep).parts if x.wrong] == wrong


def test_a_shared_ground_is_found_in_the_stop_band_and_written():
    unit = [(name, a, b.replace("0", "g"), value) for name, a, b, value in boards.low_pass(3)]
    sweep = boards.measure([*unit, ("Lg", "g", "0", 0.2e-9)], 1e6, 900e6, noise=1e-4, points=61)
    found = synth.refine(boards.write(boards.low_pass(3)), sweep)
    assert found.strays["ground inductance"] == pytest.approx(0.2e-9, rel=0.2, abs=0)
    assert synth.save(found, "out").passed and "Lboard_ground_stray" in synth.export(found, "spice")


def test_strays_may_not_stand_in_for_a_missing_part():
    design = boards.low_pass(3)
    sweep = boards.measure([*design, ("C2", "a", "b", 6 * P)], 1e6, 300e6, points=61)
    found = synth.refine(boards.write(design), sweep)
    assert [x.advice.code for x in found.checks if not x.passed] == ["stray-too-large"]


def test_one_part_may_be_missing_but_not_several():
    design = boards.ELLIPTIC
    for missing in (["C3"], ["C1", "C5"]):
        sweep = boards.measure([x for x in design if x[0] not in missing], 1e6, 300e6, points=41)
        found = synth.refine(boards.write(design), sweep)
        assert [x.name for x in found.parts if x.wrong] == ["C3"] * (missing == ["C3"])
    assert found.checks[-1].advice.code == "another-circuit" and not found.passed


def test_a_resistor_that_stands_for_a_coils_loss_is_not_blamed_for_the_skin_effect():
    unit = boards.changed(boards.low_pass(3), {"C1": 1.15})
    sweep, path = boards.measure(unit, 1e6, 300e6), boards.write(boards.low_pass(3))
    path.write_text(path.read_text().replace("\nC3", " Rser=1 Rpar=20k\nC3"))
    found = synth.refine(path, sweep)
    assert found.passed and [x.name for x in found.parts if x.wrong] == ["C1"] == [found.parts[0].name]


def test_a_poor_joint_shows_in_one_q():
    design = boards.low_pass(7)
    unit = [(name, a, "j" if name == "L4" else b, value) for name, a, b, value in design]
    found = synth.refine(boards.write(design), boards.measure([*unit, ("R1", "j", "n2", 6.0)], 1e6, 250e6))
    assert [x.values["name"] for x in found.notes if x.code == "lossy-part"] == ["L4"]


def test_a_part_that_the_sweep_does_not_see_is_named():
    design = [
        ("Cblock", "a", "i", 1e-6),
        *((name, a.replace("a", "i"), b, x) for name, a, b, x in boards.ELLIPTIC),
    ]
    found, _ = refined((design, 10e6, 300e6), {"Cblock": 0.5})
    block = next(x for x in found.parts if x.name == "Cblock")
    assert not block.determined and block.uncertainty > 0.05 * block.value
    assert found.notes[1].code == "parts-unseen" and found.notes[1].values["names"] == ["Cblock"]


def test_a_schematic_of_another_filter_fails_and_blames_no_part():
    design = [("R1", "a", "b", 20.0), ("C1", "b", "0", 30 * P)]
    found = synth.refine(boards.write(design), boards.measure(boards.low_pass(3), 1e6, 300e6, points=25))
    assert not found.passed and found.checks[0].advice.code == "schematic-misses-data"
    assert not any(x.wrong or x.determined for x in found.parts)


def test_white_noise_is_no_filter():
    noise = np.random.default_rng(0).normal(0, 0.3, (30, 2, 2, 2)) @ [1, 1j]
    assert not synth.refine(
        boards.write([("R1", "a", "b", 50.0)]), synth.Sweep(np.linspace(1e6, 1e8, 30), noise)
    ).passed


def test_another_programs_band_stop():
    """Its values are in the file's source: 2.93 nH with 6.64 pF, and 24.18 nH with 0.805 pF."""
    trap = ("series", "|", 2.7e-9, 6.8 * P)
    design = boards.ladder([trap, ("shunt", "+", 22e-9, 1 * P), trap])
    found = synth.refine(boards.write(design), synth.read(real_data("lumped/lc3-bandstop.s2p")))
    expected = {"L1": 2.93e-9, "C1": 6.64 * P, "L2": 24.18e-9, "C2": 0.805 * P, "L3": 2.93e-9, "C3": 6.64 * P}
    assert found.passed and {x.name: x.value for x in found.parts} == pytest.approx(expected, rel=1e-3, abs=0)
