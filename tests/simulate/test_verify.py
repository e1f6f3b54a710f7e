"""`synth verify`, on our netlists and on other people's."""

import re
from pathlib import Path

import numpy as np
import pytest

import synth
from synth.estimation.port_extension import PortExtension, extend_ports
from synth.simulate.spice import ENGINES

F = np.linspace(1e7, 4e8, 60)
LOW_PASS = ".subckt lp in out\nL1 in out 100nH ; a comment\nC1 out 0\n+ 20p\n.ends\n"


def low_pass():
    series, shunt = 2j * np.pi * F * 1e-7 / 50, 2j * np.pi * F * 2e-11 * 50
    both, two = series * shunt, np.full(len(F), 2)
    s = np.array([[both + series - shunt, two], [two, series - shunt - both]]) / (2 + both + series + shunt)
    return synth.Sweep(F, np.moveaxis(s, -1, 0))


def written(text, name="a.cir"):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("engine", ENGINES)
def test_a_spoilt_value_exits_1(cli, engine, monkeypatch):
    if not ENGINES[engine].describe():
        pytest.skip(f"{engine} is not installed")
    monkeypatch.setenv("SYNTH_ENGINE", engine)
    cli("design", "--order", 4, "--return-loss", 20, "--f0", "1GHz", "--bw", "20MHz", "-o", ".")
    assert cli("verify", "filter.cir", "model.s2p").status == 0
    text = Path("filter.cir").read_text()
    spoilt = re.sub(r"(?m)^(C2 \S+ \S+) (\S+)", lambda m: f"{m[1]} {float(m[2]) * 1.01}", text)
    done = cli("verify", written(spoilt), "model.s2p", "--json")
    assert done.status == 1 and done.json["rms"] > 0.05 and "SPICE against data" in done.err


def test_a_typed_netlist_with_an_include():
    written(LOW_PASS, "my parts.inc")
    verification = synth.verify(
        written('title\n.include "my parts.inc"\n.end\n'), low_pass(), fit_ports=False
    )
    assert verification.passed and verification.checks[0].value < 1e-9


def test_cables_are_allowed_unless_forbidden():
    cables = PortExtension(0, delay=9e-9, loss=0.01), PortExtension(0, delay=2e-9)
    sweep = synth.Sweep(F, extend_ports(low_pass().s, cables, F))
    verification = synth.verify(written(LOW_PASS), sweep)
    assert verification.passed and [cable.delay for cable in verification.feeds] == pytest.approx(
        [9e-9, 2e-9], rel=1e-6
    )
    assert not synth.verify("a.cir", sweep, fit_ports=False).passed


def test_a_loss_that_the_port_extensions_hide_is_shown_by_the_advised_command(cli):
    written(synth.export(synth.Sweep(F, 0.8 * low_pass().s), "touchstone"), "lossy.s2p")
    first = cli("verify", written(LOW_PASS), "lossy.s2p", "--json")
    assert first.status == 0 and first.json["next"] == [["verify", "a.cir", "lossy.s2p", "--no-fit-ports"]]
    second = cli(*first.json["next"][0], "--json")
    assert second.status == 1 and not second.json["next"]
    written(
        synth.export(synth.Sweep(F, 0.5 * low_pass().s * [[1, 0.5], [0.5, 1]]), "touchstone"), "other.s2p"
    )
    failed = cli("verify", "a.cir", "other.s2p", "--json").json
    assert {"netlist-misses-data", "lossy-extension"} <= {x["code"] for x in failed["findings"]}
    assert not failed["next"]


def test_saving_writes_what_the_command_writes(cli):
    written(synth.export(low_pass(), "touchstone"), "a.s2p")
    cli("verify", written(LOW_PASS), "a.s2p", "-o", "command")
    [page] = synth.save(synth.verify("a.cir", synth.read("a.s2p")), "python").files
    assert page.read_text() == Path("command/verification.html").read_text()
    assert "a.cir against a.s2p" in page.read_text()


def test_a_hidden_growing_mode_fails():
    verification = synth.verify(
        written(LOW_PASS.replace(".ends", "C9 x 0 1p\nR9 x 0 -1k\n.ends")), low_pass()
    )
    assert [check.name for check in verification.checks if not check.passed] == ["stability"]


@pytest.mark.parametrize("card", [".include b.inc", ".LIB b.lib part", ".CONTROL\necho hello\n.endc"])
def test_control_blocks_are_refused(card):
    written(".control\necho hello\n.endc\n", "b.inc")
    written(".lib part\n.control\necho hello\n.endc\n.endl\n", "b.lib")
    with pytest.raises(synth.InputError, match="control block"):
        synth.verify(written(f"{LOW_PASS}{card}\n"), low_pass())


@pytest.mark.parametrize(
    "text, cause",
    [
        ("R1 a b 50\n", "no subcircuit"),
        (LOW_PASS.replace(".ends\n", ""), "never ends"),
        (LOW_PASS.replace("lp in out", "lp in out x y z"), "5 pins"),
        (LOW_PASS + LOW_PASS.replace("lp", "other"), "several"),
        (".include a.cir\n", "circle"),
        (".include gone.cir\n", "missing"),
        (".subckt lp a b\nX1 a b nothing\n.ends\n", "line 2: the subcircuit 'nothing' is not defined"),
        (LOW_PASS.replace(".ends", "D1 in out nothing\n.ends"), "model 'nothing' is not defined"),
        (".subckt lp a b\nV1 a 0 1\nV2 a 0 2\n.ends\n", "no solution"),
        (LOW_PASS.replace(".ends", "C3 out 0 {nope}\n.ends"), "'nope' is not defined"),
        (LOW_PASS.replace(".ends", "D1 in 0 d rser=1\n.model d d\n.ends"), "could not simulate.*rser"),
    ],
)
def test_a_bad_netlist_is_named_and_harms_no_later_run(text, cause):
    with pytest.raises(synth.SynthError, match=f"a.cir.*{cause}"):
        synth.verify(written(text), low_pass())
    assert synth.verify(written(LOW_PASS), low_pass()).passed
