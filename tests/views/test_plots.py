"""What the shared plots and the heat maps draw."""

import json
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

import synth
from exporters.plots import plotly_spec
from synth.coupling.example import example_design
from synth.data.arrays import complex_noise
from synth.data.mask import Requirement, Specification
from synth.data.sweep import Sweep
from synth.views import matrix, tuning
from synth.views.delay import quiet_delay
from synth.views.heat_maps import matrix_map
from synth.views.responses import delay_plot, magnitude_plot, response_plots

DESIGN = example_design()
FREQUENCY = np.linspace(1.8e9, 2.1e9, 6001)


def noisy(level, seed=0):
    s = DESIGN.response(FREQUENCY)
    return Sweep(FREQUENCY, s + complex_noise(np.random.default_rng(seed), level, s.shape))


def cells(drawing):
    """Each cell of a heat map by its name: its colour, and its lines of text."""
    found = {}
    for group in ElementTree.fromstring(drawing.svg).iterfind("{*}g[@class]"):
        name = group.findtext("{*}title").split(":")[0]
        found[name] = group.find("{*}rect").get("fill"), [text.text for text in group.iterfind("{*}text")]
    return found


def test_a_clean_delay_is_that_of_scikit_rf():
    sweep = noisy(0)
    delay = quiet_delay(FREQUENCY, sweep.s[:, 1, 0])
    expected = skrf.Network(f=FREQUENCY, s=sweep.s, f_unit="Hz").s21.group_delay.real.ravel()
    assert not delay.aperture and not delay.cut.any() and delay.counts.sum() > 1200
    assert delay.seconds[delay.counts] == pytest.approx(expected[delay.counts], rel=1e-9)


@pytest.mark.parametrize("level", [1e-4, 1e-3, 1e-2])
def test_noise_neither_swamps_the_delay_nor_hides_its_peaks(level):
    true = quiet_delay(FREQUENCY, noisy(0).s[:, 1, 0]).seconds * 1e9
    plot = delay_plot({"": noisy(level)}, (1, 0))
    [trace], peak = plot.traces, true[abs(noisy(0).s[:, 1, 0]) > 0.1].max()
    error = trace.y - np.interp(trace.x * 1e9, FREQUENCY, true)
    assert np.nanmax(abs(error)) < 0.15 * peak
    assert np.nanmax(trace.y) == pytest.approx(peak, rel=0.08) and peak < plot.y_range[1] < 1.25 * peak
    assert np.isfinite(trace.y[abs(trace.x - 1.95) < 0.03]).all()
    assert level < 1e-3 or "aperture of" in plot.note


def test_a_narrow_peak_of_delay_keeps_its_height():
    offset = (FREQUENCY - 1.95e9) / 5e5
    values = (1 - 1j * offset) / (1 + 1j * offset) * np.exp(-2j * np.pi * FREQUENCY * 2e-8)
    delay = quiet_delay(FREQUENCY, values + complex_noise(np.random.default_rng(0), 1e-3, values.shape))
    assert np.nanmax(delay.seconds) == pytest.approx(2 / (2 * np.pi * 5e5) + 2e-8, rel=0.03)


def test_a_long_sweep_keeps_a_spike_of_one_point():
    s = np.ones((50001, 2, 2))
    s[12345] = 0.01
    plot = magnitude_plot("", {"": Sweep(np.arange(50001.0), s)}, [(1, 0)])
    assert len(plot.traces[0].y) < 2100 and plot.y_range[0] < plot.traces[0].y.min() == -40


def test_the_smith_chart_draws_the_reflection_on_a_true_grid():
    chart = response_plots({"": noisy(0)})[-1]
    [trace], (grid, *_) = chart.traces, plotly_spec(chart)["data"]
    assert trace.x + 1j * trace.y == pytest.approx(DESIGN.response(trace.along * 1e9)[:, 0, 0], abs=1e-9)
    points = np.array(grid["x"], float) + 1j * np.array(grid["y"], float)
    points = points[abs(points - 1) > 0.2]
    z, values = (1 + points) / (1 - points), np.array([0, 0.2, 0.5, 1, 2, 5])
    off = [abs(part[:, None] - values).min(axis=1) for part in (z.real, abs(z.imag))]
    assert np.minimum(*off).max() < 0.01 and abs(points).max() < 1.001


def test_no_two_traces_of_a_plot_look_alike():
    for plot in response_plots({"data": noisy(1e-3), "model": noisy(0), "SPICE": noisy(0)}):
        assert len({(trace.style, trace.colour) for trace in plot.traces}) == len(plot.traces)


def test_a_matrix_is_drawn_under_its_whole_specification():
    given = Specification.of(18, [(1.93e9, 1.97e9, 1)], [(0, 1.5e9, 90), (2.0e9, 2.6e9, 30)])
    fields = {name: getattr(DESIGN, name) for name in ("values", "f0", "bw", "unloaded_q")}
    plots = {x.title: x for x in matrix.plots(synth.CouplingMatrix(**fields, specification=given))}
    first = plots["Transmission and reflection"]
    assert first.traces[0].x[0] < 1.5 and first.traces[0].x[-1] > 2.6 and first.y_range[0] < -90
    assert [box[1:3] for box in first.forbidden] == [(1.5, -90), (2.6, -30)]
    lines = {x.name: (*x.x[:2], x.y[0]) for x in first.traces if x.style == "limit"}
    assert lines == {"insertion loss limit": (1.93, 1.97, -1), "return loss limit": (1.93, 1.97, -18)}
    assert plots["Passband"].forbidden == [(1.93, 1.97, -400, -1)]
    assert plots["Reflection at each port"].forbidden == [(1.93, 1.97, -18, 400)]


def test_an_undetermined_coupling_shows_no_value_and_no_colour():
    errors = np.zeros((8, 8))
    errors[[1, 2, 1, 4], [2, 1, 4, 1]] = np.inf  # The second was left at zero.
    found = cells(matrix_map(synth.CouplingMatrix(DESIGN.values, 1e9, 1e7, uncertainty=errors)))
    assert {found[name][0] for name in ("1-2", "2-1", "1-4")} == {"#eee"} and found["1-2"][1] == ["?"]
    assert found["2-3"][1] == [f"{DESIGN.values[2, 3]:.3f}"] and "1-3" not in found
    (red, _, blue), (more_red, _, less_blue) = (bytes.fromhex(found[x][0][1:]) for x in ("2-3", "2-5"))
    assert DESIGN.values[2, 5] < 0 and blue > red and more_red > less_blue


def test_tuning_shows_the_detuned_resonator_and_the_verdicts_return_loss():
    values = DESIGN.values + np.diag([0, 0, 0, 0.1, 0, 0, 0, 0])
    unit = synth.CouplingMatrix(values, DESIGN.f0, DESIGN.bw, unloaded_q=DESIGN.unloaded_q)
    advice = synth.tune(Sweep(FREQUENCY[::10], unit.response(FREQUENCY[::10])), DESIGN)
    shown = tuning.outcome(advice)
    errors = {name: text[0] for name, (_, text) in cells(shown.drawings[0]).items()}
    assert errors.pop("3-3") == "+0.100" and set(errors.values()) == {"+0.000"}
    rows = {label: measured for label, _, measured in shown.plots[0].tables[0].rows}
    assert rows["Return loss, worst"] == re.search(r"return loss is (\S+ dB)", shown.verdict)[1]


@given(st.sampled_from([1, 2, 3, 17, 60]), st.integers(1, 3), st.integers(0, 4), st.integers(0, 2**30))
def test_any_sweep_can_be_drawn(points, ports, bands, seed):
    random = np.random.default_rng(seed)
    s = complex_noise(random, 10.0 ** random.integers(-9, 1), (points, ports, ports)).cumsum(axis=0)
    sweep = Sweep(np.linspace(0, 1e9, points), s * (random.random((ports, ports)) > 0.3))
    limits = [
        ("pass", 0, 2e8, 1),
        ("stop", 5e8, np.inf, 30),
        ("return loss", 1e8, 1e8, 20),
        ("stop", 3e9, 4e9, 5),
    ]
    plots = response_plots(
        {"data": sweep, "model": replace(sweep, s=s)}, [Requirement(*x) for x in limits[:bands]]
    )
    json.dumps(list(map(plotly_spec, plots)), allow_nan=False)
    assert not re.search(r"\b(nan|inf)\b", str([table.rows for table in plots[0].tables]))


def test_a_batch_links_to_each_report_and_gives_each_files_figures(cli):
    cli("example", "-o", ".")
    Path("example.s2p").rename("a #1.s2p")
    flags = ["--order", 6, "--f0", "1.95GHz", "--bw", "60MHz", "--topology", "inline+2-5", "--jobs", 1]
    assert cli("extract", "a #1.s2p", "target.json", *flags, "-o", "out").status == 1
    page = Path("out/summary.html").read_text("utf-8").split("<script>")[0]
    assert (
        re.findall(r'href="([^"#:]+)"', page) == ["a%20%231/report.html"]
        and Path("out/a #1/report.html").exists()
    )
    assert re.search(r'class="flagged"><th[^>]*>target.json<', page)
    assert f">{-20 * np.log10(abs(synth.read('a #1.s2p').s[:, 1, 0]).max()):.2f} dB<" in page
