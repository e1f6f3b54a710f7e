"""Choosing the subcircuit of a netlist."""

from pathlib import Path

import synth


def test_each_outermost_subcircuit_is_advised_where_there_are_several(cli):
    Path("pads.cir").write_text(
        ".subckt series a b\nX1 a b part\n.ends\n.subckt part a b\nR1 a b 100\n.ends\n"
        ".subckt other a b\nR1 a b 10\n.ends\n"
    )
    sweep = synth.Sweep([1e6, 2e6, 3e6], [[[0.5, 0.5], [0.5, 0.5]]] * 3)
    Path("pad.s2p").write_text(synth.export(sweep, "touchstone"))
    done = cli("verify", "pads.cir", "pad.s2p", "--json")
    assert (done.status, done.json["findings"][0]["code"]) == (2, "several-subcircuits")
    assert "pads.cir" in done.json["error"]
    assert [command[-1] for command in done.json["next"]] == ["series", "other"]
    assert cli(*done.json["next"][0]).status == 0


def test_each_subcircuit_has_its_own_header():
    designs = {
        name: synth.design(order=2, return_loss=20, f0=f0, bw=1e7) for name, f0 in [("a", 1e8), ("b", 1e9)]
    }
    Path("both.cir").write_text("".join(synth.export(x, "spice", name=name) for name, x in designs.items()))
    for name, matrix in designs.items():
        assert synth.verify("both.cir", matrix.to_network(), subcircuit=name).passed
