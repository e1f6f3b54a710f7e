"""The main job, as a user runs it."""

import json
from pathlib import Path

import numpy as np
import pytest

import synth
from synth.coupling.example import example_filter

FLAGS = ["--order", 6, "--f0", "1.95GHz", "--bw", "60 MHz", "--topology", "inline+2-5"]


@pytest.fixture
def measured(cli):
    assert cli("example", "-o", ".").status == 0
    return "example.s2p"


def test_the_hidden_matrix_comes_back(cli, measured):
    done = cli("extract", measured, *FLAGS, "-o", "out", "--json")
    assert done.status == 0 and done.json["passed"] and done.json["engine"]
    assert all(Path(name).stat().st_size for name in done.json["files"])
    stored = json.loads(Path("out/matrix.json").read_text())
    assert np.allclose(stored["matrix"], example_filter(0).values, atol=1e-3)
    assert np.allclose(stored["qu"], example_filter(0).unloaded_q, rtol=0.05)


def test_port_delays_make_the_phases_match(cli, measured):
    for flags, status in ([], 1), (["--port-delays"], 0):
        assert cli("extract", measured, *FLAGS, *flags, "-o", ".").status == 0
        assert cli("verify", "filter.cir", measured, "--no-fit-ports", "--limit", 0.003).status == status


def test_a_poor_fit_exits_1_and_marks_its_files(cli, measured):
    done = cli("extract", measured, "--order", 4, "--f0", "1.95GHz", "--bw", "60MHz", "-o", ".")
    assert done.status == 1 and "order" in done.err
    assert Path("filter.cir").read_text().startswith("* WARNING")


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["gone.s2p", *FLAGS], "gone.s2p"),
        (["example.s2p", *FLAGS, "--f0", "5GHz"], "outside"),
        (["example.s2p", *FLAGS, "--f0", "fast"], "1.95GHz"),
        (["example.s2p", *FLAGS, "--topology", "inline+2-9"], "9"),
        (["example.s2p", *FLAGS, "--ports", "1,3"], "port"),
        (["example.s2p", *FLAGS, "--form", "pi"], "state-space"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, measured, arguments, cause):
    done = cli("extract", *arguments, "-o", "out")
    assert done.status == 2 and cause in done.err and not Path("out").exists()


def test_a_bare_matrix_is_exported(cli):
    Path("m.txt").write_text("0 0.9\n0.9 0\n")
    band = ["--f0", "1GHz", "--bw", "10MHz"]
    assert (
        cli("export", "m.txt", *band, "--port-couplings", "1,1.1", "--format", "json", "-o", ".").status == 0
    )
    assert np.diag(synth.read_matrix("matrix.json").values, 1).tolist() == [1, 0.9, 1.1]


def test_the_report_draws_and_zooms_offline(cli, measured, page):
    name = Path(measured).rename("a&b 'x'.s2p")
    cli("extract", name, *FLAGS, "-o", ".")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("report.html").resolve().as_uri())
    assert page.inner_text("h1").startswith(name.name) and "All checks passed" in page.inner_text(".verdict")
    assert page.locator(".plot .main-svg .cartesianlayer").count() == 7
    assert page.locator(".plot").nth(1).locator(".scatterlayer .trace").count() == 3
    assert page.locator("svg[aria-label='Coupling diagram'] circle").count() == 8
    box, width = (
        page.locator(".plot").first.bounding_box(),
        "p => p.layout.xaxis.range[1] - p.layout.xaxis.range[0]",
    )
    before = page.locator(".plot").first.evaluate(width)
    page.mouse.move(box["x"] + 200, box["y"] + 120)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 220, steps=4)
    page.mouse.up()
    page.wait_for_function(f"({width})(document.querySelector('.plot')) < {before / 2}", timeout=20000)
    assert not [url for url in requests if not url.startswith(("file:", "data:", "blob:"))]
