"""Unit elements, stubs and Kuroda's identities."""

import re
from pathlib import Path

import numpy as np
import pytest
from darlington.networks import (
    ANGLE,
    FREQUENCY,
    QUARTER_WAVE,
    RICHARDS,
    chain,
    largest_error,
    line,
    saved,
    series,
    shunt,
    sweep_of,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.darlington.cascade.sections import Branch, Group, Line, Part, Transformer
from synth.darlington.kuroda import exchanged
from synth.darlington.lines.model import LinesFit
from synth.estimation.cables import Cabled
from synth.views.lines import line_kinds

STEPS = [105, 21, 130, 18, 120, 25, 90]


def richards(sections, noise=0.0, **options):
    return synth.richards(sweep_of(sections, noise=noise), quarter_wave=QUARTER_WAVE, **options)


def stub_chain(stub):
    size = stub.element.value * (1 / 50 if stub.element.kind == "L" else 50) * RICHARDS
    impedance = size if stub.element.kind == "L" else 1 / size
    return series(impedance) if stub.arm == "series" else shunt(1 / impedance)


@settings(max_examples=12)
@given(st.lists(st.integers(12, 150), min_size=1, max_size=15))
def test_any_stepped_line_comes_back(impedances):
    found = richards(list(map(line, impedances)), order=len(impedances))
    assert found.impedances == pytest.approx(impedances, 1e-8) and found.rms < 1e-9


def test_noise_is_refined_away_and_its_effect_is_known():
    found = richards(list(map(line, STEPS)), noise=1e-4)
    assert found.passed and found.impedances == pytest.approx(STEPS, 2e-4)
    assert 0.1 < abs((found.impedances - STEPS) / found.uncertainty).max() < 4


@pytest.mark.parametrize("arm", ["series", "shunt"])
@pytest.mark.parametrize("part", [Part("L", 70.0), Part("C", 1 / 30)])
def test_kurodas_identities(arm, part):
    stub, moved, ratio = exchanged(Line(40.0), Branch(arm, part))
    after = stub_chain(stub) @ line(moved.impedance) @ np.diag([ratio, 1 / ratio])
    assert after == pytest.approx(line(40) @ stub_chain(Branch(arm, part)))


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_open_stubs_between_lines(noise):
    found = richards([shunt(RICHARDS * 50 / 60), line(110), shunt(RICHARDS * 50 / 25), line(95)], noise)
    assert line_kinds(found) == ["shunt open stub", "line"] * 2
    assert found.impedances == pytest.approx([60, 110, 25, 95], 1e-3)


def test_shorted_stubs_need_no_transformer():
    found = richards([shunt(50 / 30 / RICHARDS), line(45), shunt(50 / 22 / RICHARDS)])
    assert found.impedances == pytest.approx([30, 45, 22])
    assert not any(isinstance(section, Transformer) for section in found.sections)


def test_the_textbook_low_pass_gets_shunt_stubs():
    """Pozar's third-order 3 dB Chebyshev filter, in "Microwave Engineering"."""
    prototype = [series(3.3487 * RICHARDS), shunt(0.7117 * RICHARDS), series(3.3487 * RICHARDS)]
    found = richards(prototype, shunt_stubs=True)
    assert found.impedances == pytest.approx([64.9, 217.5, 70.3, 217.5, 64.9], abs=0.1)
    assert line_kinds(found)[::2] == ["shunt open stub"] * 3
    delayed = sweep_of(prototype).s * np.exp(-2j * ANGLE)[:, None, None]
    assert abs(found.response(found.sweep.frequency) - delayed).max() < 1e-9


def test_a_trap_is_two_stubs():
    sections = [series(RICHARDS), shunt(1 / (0.4 * RICHARDS + 1 / RICHARDS)), series(0.8 * RICHARDS)]
    found = richards(sections)
    assert (
        found.impedances == pytest.approx([50, 20, 50, 40])
        and largest_error(found, sweep_of(sections)) < 1e-9
    )


def test_a_length_that_is_a_little_off_is_measured():
    found = synth.richards(sweep_of(list(map(line, STEPS[:3]))), quarter_wave=1.002 * QUARTER_WAVE, order=3)
    assert found.passed and found.impedances == pytest.approx(STEPS[:3])
    assert found.lengths == pytest.approx([1.002] * 3) and not found.losses.any()


def test_a_wrong_length_fails():
    sweep = sweep_of(list(map(line, STEPS[:3])))
    assert not synth.richards(sweep, quarter_wave=1.25 * QUARTER_WAVE, order=3).passed


def test_a_matrix_becomes_stubs_at_its_centre():
    found = synth.richards(synth.design(order=3, return_loss=22, f0=1e9, bw=2e7))
    assert found.passed and found.quarter_wave == 1e9
    assert line_kinds(found) == ["shunt shorted stub", "series open stub", "shunt shorted stub"]


def bench(impedances, lengths, *, stubs=False, delays=(5e-12, 2.1e-9)):
    """Lossy lines behind cables. With `stubs`, every other one is an open stub."""

    def section(ohms, angle, is_stub=False):
        if is_stub:
            return shunt(np.tanh(angle) * 50 / ohms)
        return chain(np.cosh(angle), np.sinh(angle) * ohms / 50, np.sinh(angle) * 50 / ohms, np.cosh(angle))

    angles = np.outer(lengths, 1j * ANGLE) + 0.006 * np.sqrt(FREQUENCY / QUARTER_WAVE)
    inner = [
        section(*pair, stubs and k % 2 == 0) for k, pair in enumerate(zip(impedances, angles, strict=True))
    ]
    near, far = (section(50, 2j * np.pi * FREQUENCY * delay) for delay in delays)
    return sweep_of([near, *inner, far], noise=7e-4)


@pytest.mark.parametrize(
    ("impedances", "stubs"),
    [([24, 105, 18, 112, 27], False), ([95, 70, 22, 120, 38], False), ([45, 110, 28, 105, 48], True)],
)
def test_lossy_lines_of_unequal_lengths_behind_cables(impedances, stubs):
    lengths = [1.03, 0.98, 1.0, 0.97, 1.02]
    found = synth.richards(bench(impedances, lengths, stubs=stubs), quarter_wave=QUARTER_WAVE)
    assert found.passed and found.impedances == pytest.approx(impedances, 0.01)
    assert (abs(found.impedances - impedances) < 4 * found.uncertainty).all()
    assert found.lengths == pytest.approx(lengths, abs=3e-3) and found.losses == pytest.approx(
        [0.006] * 5, 0.5
    )
    assert [x.delay for x in found.extensions] == pytest.approx([5e-12, 2.1e-9], abs=3e-12)


def test_the_netlist_has_each_lines_length_and_loss(cli):
    sweep = bench([45, 110, 48], [1.03, 0.98, 1.0], stubs=True)
    done = cli("richards", saved(sweep), "--quarter-wave", "200MHz", "-o", "out", "--json")
    assert done.status == 0 and done.json["rms"] < 0.01
    delays = re.findall(r"(?im)^T\d.*td=(\S+)", Path("out/filter.cir").read_text(encoding="utf-8"))
    assert list(map(float, delays)) == pytest.approx(np.array([1.03, 0.98, 1.0]) / 8e8, 3e-3, 0)


def test_the_derivatives_of_lines_stubs_and_traps_agree_with_differences():
    trap = Branch("series", Group("parallel", (Part("L", 0.8), Part("C", 0.6))))
    sections = Branch("shunt", Part("L", 0.7)), Line(1.6), trap, Branch("shunt", Part("C", 1.2))
    samples = Cabled.of(sweep_of([line(70)]), QUARTER_WAVE).take(slice(5, None, 30))
    fit = LinesFit.start(sections, samples, 1.5, np.full((2, 4), 0.01))
    steps = 1e-6 * np.eye(len(fit.x))
    differences = np.stack([fit.model(fit.x + x)[0] - fit.model(fit.x - x)[0] for x in steps], axis=-1) / 2e-6
    assert fit.model(fit.x)[1]() == pytest.approx(differences, abs=1e-5)
