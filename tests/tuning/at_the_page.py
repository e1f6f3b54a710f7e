"""A technician who knows nothing but what the live page says, and can do nothing but press its controls."""

import re

import numpy as np

from synth.views.live import simulation

PATIENCE_MS = 120_000
SWEEP = "#history tbody tr:first-child td:first-child"
STEADY = f"""last => document.querySelector("#activity").textContent === "Steady"
    && document.querySelector("{SWEEP}")?.textContent > last
    && [...document.querySelectorAll("h1, #hint, {SWEEP}")].map(x => x.textContent).join("|")"""


def instruction(page, after=0):
    """The page's instruction and hint, and the number of its sweep, once it is steady after another sweep."""
    found = page.wait_for_function(STEADY, arg=after, timeout=PATIENCE_MS, polling=100).json_value()
    words, hint, number = found.split("|")
    return words, hint, int(number)


def turn(page, screw, way, turns):
    page.locator("[aria-label=Screw]").select_option(screw, force=True)
    page.locator("[aria-label=Turns]").fill(turns, force=True)
    page.locator("#turn button", has_text=way.capitalize()).click(force=True)


def tune_by_the_page(page, most=80, each=lambda: None):
    """The turns that were made up to "Tuned", or None if the page gave up or took too many."""
    number = 0
    for made in range(most):
        words, hint, number = instruction(page, number)
        each()
        named = re.search(r"(resonator|coupling) (\S+)", words)
        if not named:
            return made if words == "✓ Tuned" else None
        amount = re.search(r"(in|out) by ([\d.]+) turns", f"{words} {hint}")
        assert amount or "small trial turn" in hint
        turn(
            page, "R" * (named[1] == "resonator") + named[2], *(amount.groups() if amount else ("in", "1/4"))
        )
    return None


def true_margin(matrix):
    """The least margin of a filter to the simulated bench's mask, by a plain solve on a fine grid."""

    def loss(low, high):
        return -20 * np.log10(abs(matrix.response(np.linspace(low, high, 2001))))

    [(*edges, most)] = simulation.PASS_BANDS
    passed = loss(*edges)
    rejection = [loss(low, high)[:, 1, 0].min() - least for low, high, least in simulation.STOP_BANDS]
    matched = passed[:, [0, 1], [0, 1]].min() - simulation.RETURN_LOSS
    return min(matched, most - passed[:, 1, 0].max(), *rejection)
