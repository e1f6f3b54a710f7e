"""Monte Carlo yield."""

import math

import numpy as np
import pytest
from scipy.stats import binomtest

import synth
from synth.tuning.production import confidence_interval

F0, BW = 1e9, 1e7
SINGLE = synth.CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], F0, BW)
FILTER = synth.design(order=4, return_loss=22, f0=F0, bw=BW, unloaded_q=4000)


@pytest.mark.parametrize(
    "distribution, expected", [("normal", math.erf(0.5 / math.sqrt(2))), ("uniform", 0.5)]
)
def test_one_resonator_has_the_yield_of_the_closed_form(distribution, expected):
    """|S21|² = 1/(1 + (M/2)²) at f0, so the limit is met while the resonator is within 1 MHz: M = 0.2."""
    band = (F0, F0, 10 * math.log10(1.01))
    result = synth.estimate_yield(
        SINGLE, pass_bands=[band], frequency_tolerance=2e6, coupling_tolerance=0, distribution=distribution
    )
    assert result.interval[0] < expected < result.interval[1] < result.interval[0] + 0.05
    assert result.influences == {"resonator 1": 1.0}


def test_the_yield_and_the_envelope_agree_with_a_plain_simulation():
    stop = (1.02e9, math.inf, 28.5)
    result = synth.estimate_yield(
        FILTER, return_loss=18, stop_bands=[stop], coupling_tolerance=0.012, trials=600
    )
    random, frequency, good = np.random.default_rng(7), FILTER.band.frequency(np.linspace(-1, 1, 41)), 0
    for _ in range(600):
        errors = np.triu(random.normal(0, 0.012, (6, 6)) * FILTER.values, 1)
        values = FILTER.values + errors + errors.T + np.diag([0, *random.normal(0, 0.01, 4), 0])
        s = abs(synth.CouplingMatrix(values, F0, BW, unloaded_q=4000).response([*frequency, stop[0]]))
        good += s[:-1, [0, 1], [0, 1]].max() <= 10 ** (-18 / 20) and s[-1, 1, 0] <= 10 ** (-stop[2] / 20)
    assert 0.2 < result.fraction < 0.9 and result.fraction == pytest.approx(good / 600, abs=0.08)
    lowest, nominal, highest = result.transmission_db
    assert 10 ** (nominal / 20) == pytest.approx(abs(FILTER.response(result.frequency)[:, 1, 0]), abs=1e-12)
    assert (lowest < nominal).all() and (nominal < highest).all()


def test_the_entries_that_matter_are_those_that_vary_and_a_seed_repeats():
    first, again, other = (
        synth.estimate_yield(FILTER, frequency_tolerance=1e5, coupling_tolerance=1e-4, trials=200, seed=seed)
        for seed in (1, 1, 2)
    )
    assert set(list(first.influences)[:2]) == {"resonator 2", "resonator 3"}
    assert first.influences == again.influences != other.influences


@pytest.mark.parametrize("good", [0, 1, 37, 100])
def test_the_interval_is_clopper_and_pearsons(good):
    assert confidence_interval(good, 100) == pytest.approx(tuple(binomtest(good, 100).proportion_ci()))


@pytest.fixture
def matrix_file(tmp_path):
    (tmp_path / "m.json").write_text(synth.export(FILTER, "json"))
    return "m.json"


def test_the_command_says_when_the_design_itself_fails(cli, matrix_file, tmp_path):
    done = cli("yield", matrix_file, "--stop=1.006GHz:inf:60dB", "--trials", 20, "--json")
    assert done.json["yield"] == 0 and "nominal filter itself misses" in " ".join(done.json["notes"])
    assert (tmp_path / "synth-out/envelope.csv").read_text().startswith("frequency_hz,")


@pytest.mark.parametrize(
    "flag",
    [
        "--trials=0",
        "--trials=999999999",
        "--coupling-tolerance=1",
        "--coupling-tolerance=nan%",
        "--coupling-tolerance=some",
        "--frequency-tolerance=-1MHz",
        "--return-loss=-20",
        "--distribution=cauchy",
    ],
)
def test_bad_input_is_refused(cli, matrix_file, flag):
    assert cli("yield", matrix_file, flag).status == 2
