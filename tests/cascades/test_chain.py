"""A lossy filter as a short chain, against the circuits and matrices that made its sweep."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from refining import boards
from support import follow_advice, real_data

import synth
from synth.darlington.cascade.sections import Coupled, parts, resonances
from synth.multiplexer.example import example_diplexer

FREQUENCY = np.linspace(0.96e9, 1.04e9, 201)


def lossy(q=1500, **design):
    matrix = synth.design(return_loss=20, f0=1e9, bw=2e7, **design)
    return synth.CouplingMatrix(matrix.values, 1e9, 2e7, unloaded_q=q)


def on_bench(matrix):
    gain = np.exp(-2j * np.pi * np.outer(FREQUENCY, [0.7e-9, 1.9e-9]) - 0.01)
    noise = np.random.default_rng(0).normal(0, 1e-4, (201, 2, 2, 2)) @ [1, 1j]
    return synth.Sweep(FREQUENCY, matrix.response(FREQUENCY) * gain[:, :, None] * gain[:, None] + noise)


def test_a_band_pass_with_zeros_has_a_trap_at_each_and_loses_its_cables():
    matrix = lossy(order=4, zeros_at=[-2.2, 1.8])
    found = synth.cascade(on_bench(matrix), form="chain")
    assert found.passed and found.degree == 8 and len(parts(found.sections)) <= 12
    traps = np.sort(resonances(found.sections)) / (2 * np.pi)
    assert traps == pytest.approx(matrix.band.frequency([-2.2, 1.8]), rel=2e-5)
    assert abs(abs(found.response(FREQUENCY)) - abs(matrix.response(FREQUENCY))).max() < 3e-3
    assert [feed.loss for feed in found.feeds] == pytest.approx([0.01, 0.01], abs=1e-3)


@settings(max_examples=3)
@given(st.integers(2, 5), st.floats(300, 5000))
def test_the_parts_of_an_all_pole_matrix_share_its_unloaded_q(order, q):
    found = synth.cascade(lossy(q, order=order), form="chain")
    losses = {x.kind: x.dissipation / (2 * np.pi * found.q_at) for x in parts(found.sections)}
    assert found.rms < 1e-3 and 1 / (losses["L"] + losses["C"]) == pytest.approx(q, rel=0.01)


def test_complex_zeros_give_coupled_windings_whose_capacitors_have_the_loss():
    found = synth.cascade(lossy(order=5, zeros_at=[0.9j, -0.9j]), form="chain")
    [tee] = [section for section in found.sections if isinstance(section, Coupled)]
    assert tee.capacitor.dissipation > 0 and not any(pair.primary.dissipation for pair in tee.windings)
    assert synth.save(found, "out").passed


@pytest.mark.parametrize(("name", "degree", "keep"), [("elliptic", 5, 1), ("high-pass", 7, [[1, 0], [1, 0]])])
def test_a_lumped_filter_comes_back_with_its_own_parts(name, degree, keep):
    design, low, high = boards.DESIGNS[name]
    sweep = boards.measure(design, low, high)
    found = synth.cascade(replace(sweep, s=sweep.s * keep), form="chain")
    assert found.passed and found.degree == degree
    values = sorted(part.value for part in parts(found.sections))
    assert values == pytest.approx(sorted(boards.values(design).values()), rel=0.02, abs=0)


def test_from_a_diplexer_to_a_verified_chain(cli):
    Path("diplexer.s3p").write_text(synth.export(example_diplexer(), "touchstone"))
    assert cli("deembed", "diplexer.s3p", "--order", 4, "--topology", "inline", "-o", "both").status == 0
    done = cli("darlington", "both/port2/model.s2p", "--form", "chain", "-o", "chain", "--json")
    assert done.status == 0 and done.json["degree"] == 8 and done.json["network"] is None
    netlist = Path("chain/filter.cir").read_text()
    assert sum(line[0] in "LC" for line in netlist.splitlines()) <= 10 and "only assumed" in netlist
    assert cli("verify", "chain/filter.cir", "both/port2/model.s2p", "--limit", 0.005).status == 0


def test_the_exact_form_points_to_the_chain(cli):
    Path("matrix.json").write_text(synth.export(lossy(order=3), "json"))
    [command] = cli("darlington", "matrix.json", "-o", "exact", "--json").json["next"]
    assert command[-2:] == ["--form", "chain"] and cli(*command, "-o", "chain").status == 0
    exact, chain = (
        Path(x, "filter.cir").read_text().partition(".subckt")[2].count("\n") for x in ("exact", "chain")
    )
    assert exact > 3 * chain


def test_too_few_poles_fail_and_the_advice_mends_that(cli):
    Path("in.s2p").write_text(
        synth.export(boards.measure(boards.low_pass(5), 1e6, 250e6, points=61), "touchstone")
    )
    (_, first), (_, last) = follow_advice(cli, "darlington", "in.s2p", "--form", "chain", "--order", 3)
    assert first.status == 1 and "No short chain" in first.err and last.json["degree"] == 5


def test_refusals():
    with pytest.raises(synth.InputError, match="not a form of cascade"):
        synth.cascade(lossy(order=2), form="short")
    with pytest.raises(synth.InputError, match="one-port"):
        synth.cascade(synth.Sweep(FREQUENCY, np.full((201, 1, 1), 0.5)), form="chain")


def test_a_measured_combline():
    sweep = synth.read(real_data("bandpass/combline5-galileo.s2p"))
    found = synth.cascade(sweep, form="chain")
    assert found.passed and len(parts(found.sections)) <= 11
    assert np.sqrt(np.mean((abs(found.response(sweep.frequency)) - abs(sweep.s)) ** 2)) < 0.01
