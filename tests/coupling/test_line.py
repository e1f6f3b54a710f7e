"""Reference planes on a through line, and the form of cavities along one."""

import numpy as np
import pytest
from extraction import notches
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.coupling.line import Cavities, LineModel, is_line, with_cavities_moved, with_planes_moved
from synth.coupling.response import scattering
from synth.coupling.rotations import to_folded
from synth.simulate.nodal import solve

LOWPASS = np.linspace(-4, 4, 21)
TRUTH = Cavities(np.array([0.3, -0.1, 0.05]), np.array([1.0, 1.4, 1.1]), np.array([0, 1.5, 1.62]))


def line(cavities, **options):
    model = LineModel.of(len(cavities.offsets), port_term=True)
    x = np.zeros(model.size)
    x[np.concatenate(model.places)], x[model.through] = np.concatenate(cavities), 1
    return synth.CouplingMatrix(model.unpack(x)[0], notches.F0, 1e3, **options)


def test_the_form_is_that_of_lc_circuits_on_lines():
    matrix = line(TRUTH, unloaded_q=[4e6, 5e6, 6e6])
    own, widths = matrix.band.frequency(-TRUTH.offsets), matrix.bw * TRUTH.couplings**2 / 2
    circuit, f = (
        notches.Cavities(own, widths, matrix.unloaded_q, TRUTH.lengths[1:]),
        matrix.band.frequency(LOWPASS),
    )
    assert abs(matrix.response(f)) == pytest.approx(abs(circuit.response(f)), abs=1e-4)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(-0.5, 0.5))
def test_moving_the_planes_changes_only_the_phases(along, apart):
    values, phases = line(TRUTH).values, np.array([along, apart - along])
    moved, gains = with_planes_moved(values, phases), np.exp(1j * np.add.outer(phases, phases))
    assert np.allclose(scattering(moved, 0.01, LOWPASS), scattering(values, 0.01, LOWPASS) * gains)
    assert is_line(moved) and np.allclose(Cavities.of(moved).offsets, TRUTH.offsets)


def test_a_cavitys_screws_move_nothing_else():
    moved = Cavities.of(with_cavities_moved(line(TRUTH).values, np.array([0, 0.2, 0]), np.array([1, 1, 1.3])))
    assert np.allclose(moved, [[0.3, 0.1, 0.05], [1, 1.4, 1.43], TRUTH.lengths])


@pytest.mark.parametrize("offsets", [TRUTH.offsets, np.zeros(3)], ids=["apart", "together"])
def test_a_folded_matrix_gives_its_cavities_back(offsets):
    truth = line(TRUTH._replace(offsets=offsets))
    found = synth.solve_topology(
        synth.CouplingMatrix(to_folded(truth.values), truth.f0, truth.bw), "line", near=truth
    )
    assert found.passed and np.allclose(
        Cavities.of(found.matrices[0].values), Cavities.of(truth.values), atol=1e-6
    )


def test_a_band_pass_filter_has_no_line_form():
    with pytest.raises(synth.InputError, match="needs a band-stop"):
        synth.solve_topology(synth.design(order=3, return_loss=20, f0=1e9, bw=1e7), "line")


def test_the_sheet_and_the_bare_matrix_of_cavities(tmp_path):
    values = line(TRUTH).values.copy()
    values[0, 0] = 0.01
    matrix = synth.CouplingMatrix(values, notches.F0, 1e6)
    rows = [row.split(",") for row in synth.export(matrix, "sheet-csv").splitlines()[1:]]
    assert [row[0] for row in rows] == ["cavity 1", "cavity 2", "cavity 3"]
    assert [float(x) for x in rows[1][1:3]] == pytest.approx([450.05e6, 0.98e6], rel=1e-6)
    assert "Line before it" in synth.export(matrix, "sheet")
    (tmp_path / "bare.csv").write_text(synth.export(matrix, "csv"))
    assert np.allclose(synth.read_matrix(tmp_path / "bare.csv", f0=notches.F0, bw=1e6).values, values)


def test_a_notchs_circuit_holds_over_its_pass_bands():
    passes = [(900e6, 940e6, 1), (960e6, 1000e6, 1)]
    matrix = synth.design(pass_bands=passes, stop_bands=[(948e6, 952e6, 40)], return_loss=15, max_zeros=0)
    circuit, f = synth.circuit_graph(matrix), np.linspace(900e6, 1000e6, 201)
    assert abs(solve(circuit, f)) == pytest.approx(abs(matrix.response(f)), abs=2e-3)
