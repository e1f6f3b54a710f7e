"""`deembed` on multiplexers whose filters are known."""

from dataclasses import replace

import numpy as np
import pytest
from multiplexer.simulated import deviations, simulate, two_port_sweeps, worst_error
from support import real_data

import synth
from synth import InputError, Sweep, deembed
from synth.data.arrays import rms
from synth.data.findings import Call
from synth.multiplexer.model import waves


def failed(result):
    return [check.name for check in result.checks if not check.passed]


@pytest.fixture(scope="module")
def diplexer():
    case = simulate()
    return case, deembed(case.sweep, **case.hints)


def test_a_diplexer_is_recovered_to_a_fraction_of_the_noise(diplexer):
    case, result = diplexer
    assert not failed(result)
    assert worst_error(result, case.filters) < 5e-4
    assert rms(result.response(case.sweep.frequency) - case.sweep.s) < 1.1e-3
    assert result.channels[0].matrix.unloaded_q[:3] == pytest.approx(case.filters[0].unloaded_q[:3], rel=0.03)


def test_only_the_last_resonator_and_its_coupling_are_undetermined(diplexer):
    _, result = diplexer
    for channel in result.channels:
        assert np.argwhere(np.isinf(channel.matrix.uncertainty)).tolist() == [[4, 4], [4, 5], [5, 4]]
    assert "Undetermined on port 3: resonator 4, coupling 4-L." in result.notes
    assert [note.values for note in result.notes if note.code == "undetermined-on-port"] == [
        {"port": port, "entries": ["resonator 4", "coupling 4-L"]} for port in (2, 3)
    ]


def test_the_result_is_passive_and_reciprocal(diplexer):
    s = diplexer[1].to_network().s
    assert np.linalg.norm(s, 2, axis=(1, 2)).max() <= 1
    assert abs(s - s.mT).max() < 1e-12


def test_other_filters_can_be_tried_on_the_fitted_junction():
    case = simulate(noise=1e-4, offsets=0.05)
    result, frequency = deembed(case.sweep, target=case.targets, junction=case.junction), case.sweep.frequency
    tuned = waves(case.junction.s, [x.response(frequency) for x in case.targets])
    assert abs(result.response(frequency, matrices=case.targets)) == pytest.approx(abs(tuned.s), abs=0.012)


def test_standard_errors_cover_the_noise():
    cases = [simulate(seed=seed) for seed in range(1, 6)]
    found = np.concatenate([deviations(deembed(case.sweep, **case.hints), case.filters) for case in cases])
    assert rms(found) < 1.3 and abs(found).max() < 4


@pytest.mark.parametrize(
    ("count", "kind", "spacing"), [(4, "manifold", 1.2), (3, "star", 1.1), (2, "star", 10), (6, "star", 1.5)]
)
def test_junctions_and_spacings(count, kind, spacing):
    case, steps = simulate(count, kind=kind, spacing=spacing), []
    result = deembed(case.sweep, progress=lambda *step: steps.append(step), **case.hints)
    assert not failed(result)
    assert worst_error(result, case.filters) < 3e-3
    assert abs(deviations(result, case.filters)).max() < 4
    assert steps == sorted(steps) and steps[-1][0] == steps[-1][1]


def test_channels_of_their_own_orders_and_topologies_on_any_common_port():
    shapes = [
        {"order": 3, "topology": "inline"},
        {"order": 6, "topology": "inline+2-5", "zeros_at": [-1.5, 1.5]},
        {"order": 5, "topology": "inline+2-4", "zeros_at": [-1.6]},
    ]
    case, order = simulate(3, shapes=shapes), [1, 2, 0, 3]
    moved = Sweep(case.sweep.frequency, case.sweep.s[:, order][:, :, order])
    result = deembed(moved.to_network(), common_port=3, **case.hints)
    assert [channel.port for channel in result.channels] == [1, 2, 4]
    assert worst_error(result, case.filters) < 2e-3
    assert rms(result.response(moved.frequency) - moved.s) < 1.5e-3


def test_two_port_sweeps_on_grids_of_their_own_with_the_common_port_second():
    case = simulate(3)
    parts = slice(0, 800, 2), slice(None), slice(201, None, 2)
    sweeps = [
        Sweep(x.frequency[part], x.s[part, ::-1, ::-1])
        for x, part in zip(two_port_sweeps(case.sweep), parts, strict=True)
    ]
    result = deembed(sweeps, common_port=2, **case.hints)
    assert not failed(result)
    assert worst_error(result, case.filters) < 2e-3
    assert len(result.plot().data) > 0


def test_a_known_junction_determines_every_entry():
    case = simulate(3, kind="manifold")
    result = deembed(case.sweep, junction=case.junction, **case.hints)
    for channel, true in zip(result.channels, case.filters, strict=True):
        assert abs(channel.matrix.values - true.values).max() < 1e-3
        assert channel.matrix.uncertainty.max() < 5e-3


def test_a_wrong_junction_fails():
    case = simulate(kind="manifold")
    tee = Sweep(case.junction.frequency, 0.8 * case.junction.s)
    assert "port 2 against data" in failed(deembed(case.sweep, junction=tee, **case.hints))


def test_a_target_picks_among_equivalent_matrices_and_without_one_the_errors_span_them():
    triplets = {"order": 6, "topology": "inline+1-3,4-6", "zeros_at": [1.5, 2.2]}
    case = simulate(shapes=[triplets, {"order": 3, "topology": "inline"}], offsets=0.03, noise=1e-4)
    assert worst_error(deembed(case.sweep, target=case.targets), case.filters) < 3e-3
    blind = deembed(case.sweep, **case.hints)
    assert any("Several matrices of the topology of port 2" in note for note in blind.notes)
    assert blind.channels[0].matrix.uncertainty[1, 3] > 0.05
    assert abs(deviations(blind, case.filters)).max() < 4


def test_a_lossy_junction_leaves_the_outer_entries_right():
    case = simulate(noise=1e-4)
    frequency, passes = case.sweep.frequency, np.array([1, 0.99, 0.98])
    s = waves(case.junction.s * np.outer(passes, passes), [x.response(frequency) for x in case.filters]).s
    result = deembed(Sweep(frequency, s), **case.hints)
    assert not failed(result)
    assert worst_error(result, case.filters) < 2e-3


def test_exact_data_passes():
    case = simulate(noise=0)
    result = deembed(case.sweep, **case.hints)
    assert not failed(result)
    assert worst_error(result, case.filters) < 1e-5


@pytest.mark.parametrize(
    ("orders", "check"),
    [([3, 4], "missing resonators"), ([2, 4], "port 2 against data")],
)
def test_a_wrong_order_fails(diplexer, orders, check):
    case, _ = diplexer
    assert check in failed(deembed(case.sweep, **case.hints | {"order": orders}))


def test_no_order_is_advised_that_a_target_or_a_topology_would_refuse(diplexer):
    case, _ = diplexer
    longer = synth.design(order=5, return_loss=22, f0=case.targets[1].f0, bw=case.targets[1].bw)
    designed = {"target": [case.targets[0], longer]}
    listed = case.hints | {"order": [4, 5], "topology": ["inline", "S-1,1-2,2-3,3-4,4-5,5-L"]}
    for arguments, cures in ((designed, ()), (listed, (Call(topology=None, order=[4, 4]),))):
        [spare] = [x for x in deembed(case.sweep, **arguments).checks if x.name == "spare resonators"]
        assert not spare.passed and spare.advice.values == {"port": 3} and spare.advice.cures == cures


def test_measured_filters_come_out_as_they_do_alone():
    sweep = synth.read(real_data("multiplexer/combline-diplexer.s3p"))
    result = deembed(sweep, order=5, f0=[1575e6, 1621e6], bw=[36e6, 33e6], topology="inline")
    alone = [
        synth.extract(
            synth.read(real_data(f"bandpass/combline5-{name}.s2p"), ports=[2, 1]),
            order=5,
            f0=channel.matrix.f0,
            bw=channel.matrix.bw,
            topology="inline",
        ).matrix
        for name, channel in zip(("galileo", "iridium"), result.channels, strict=True)
    ]
    assert not failed(result)
    for channel, matrix in zip(result.channels, alone, strict=True):
        apart = abs(channel.matrix.values - matrix.values)
        assert apart.diagonal(1)[:4].max() < 5e-3
        assert (apart <= 2 * np.hypot(channel.matrix.uncertainty, matrix.uncertainty))[:5, :5].all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"order": [4, 4, 4]}, "2 channels, and `order` gives 3"),
        ({"order": 1}, "for port 2: the order is 1"),
        ({"f0": [985e6]}, "`f0` gives 1"),
        ({"f0": [1015e6, 985e6]}, "port 2 has no passband"),
        ({"f0": [985e6, 2e9]}, "not well inside the sweep"),
        ({"bw": float("nan")}, "the bandwidth is nan"),
        ({"bw": 1e5}, "holds 1 point\\."),
        ({"topology": "inline+S-L"}, "cannot be separated from an unknown junction"),
        ({"common_port": 4}, "there is no port 4"),
        ({"common_port": 2}, "no passband"),
        ({"method": "magic"}, "not a method"),
        ({"limit": -1}, "the limit is -1"),
        ({"target": ["a.json", "b.json"]}, "a str is not a coupling matrix"),
        ({"junction": Sweep([1e9, 2e9], np.zeros((2, 3, 3)))}, "the junction's sweep covers"),
        ({"junction": Sweep([1e8, 2e9], np.zeros((2, 4, 4)))}, "the junction has 4 ports"),
        ({"junction": Sweep([1e8, 2e9], np.ones((2, 3, 3)))}, "a gain of 3"),
    ],
)
def test_bad_options_are_refused(diplexer, change, cause):
    case, _ = diplexer
    with pytest.raises(InputError, match=cause):
        deembed(case.sweep, **case.hints | change)


def test_what_is_no_multiplexer_is_refused(diplexer):
    case, _ = diplexer
    sweep = case.sweep
    for data, cause in (
        (two_port_sweeps(sweep)[0], "2-port sweep is not a multiplexer"),
        ([sweep, sweep], "not one channel of a multiplexer"),
        ([], "no sweep"),
        (two_port_sweeps(sweep) * 5, "10 channels"),
        (case.junction, "passes nearly as much outside|no passband"),
        (replace(sweep, s=sweep.s * 3), "not a passive multiplexer"),
        (replace(sweep, s=sweep.s * (1 - np.eye(3))), "S11 is zero throughout"),
        (replace(sweep, s=sweep.s * np.where(np.tri(3), 1, -0.3)), "not reciprocal"),
    ):
        with pytest.raises(InputError, match=cause):
            deembed(data, **case.hints)
