"""What only a browser can tell about a report. The `page` fixture fails a test on any script error."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

import synth
from exporters.page import Table
from synth.data.check import Check
from synth.views import extraction

# Whether each plot's toolbar, legend and curves keep apart, and stay inside its box.
APART = """() => [...document.querySelectorAll("div.plot")].map(plot => {
  const parts = [".modebar", ".legend .bg", ".nsewdrag"];
  const boxes = parts.map(x => plot.querySelector(x).getBoundingClientRect());
  const [bar, legend, curves] = boxes, all = plot.getBoundingClientRect();
  return bar.height > 0 && legend.height > 0 && bar.bottom <= legend.top && curves.bottom <= legend.top + 1
    && boxes.every(box => box.right <= all.right + 1 && box.bottom <= all.bottom + 1);
})"""


@pytest.fixture(scope="module")
def outcome():
    return extraction.outcome(
        synth.extract(synth.example(), order=6, f0=1.95e9, bw=6e7, topology="inline+2-5")
    )


def show(page, outcome, width, height):
    page.set_viewport_size({"width": width, "height": height})
    Path("report.html").write_text(outcome.page(), encoding="utf-8")
    page.goto(Path("report.html").resolve().as_uri())


def test_the_answer_comes_first_and_nothing_is_covered_on_a_monitor_or_a_tablet(page, outcome):
    show(page, outcome, 1920, 1080)
    for part in (".verdict", ".first", "#answer table", ".heat-map"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < 1080
    for width, height in ((1920, 1080), (820, 1180)):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(f"({APART})().every(Boolean)", timeout=30000)
        assert len(page.evaluate(APART)) == len(outcome.plots)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        order = (".verdict", ".first", ".chart.small", "#tables", "#checks")
        tops = [page.locator(part).first.bounding_box()["y"] for part in order]
        assert all(a < b for a, b in pairwise(tops))


def test_no_margin_is_cut_off_on_a_laptop(page, outcome):
    row = ["pass 143.55 MHz to 146.45 MHz", "≤ 0.5", "0.165", "146.45 MHz", "+0.335", "yes"]
    wide = Table("Mask", ["Band", "Limit (dB)", "Worst (dB)", "At", "Margin (dB)", "Binds"], [row], lead=True)
    show(page, replace(outcome, tables=[wide], plots=outcome.plots[:1]), 1160, 700)
    hidden = page.locator("#answer .scroll").evaluate_all(
        "all => all.map(x => x.scrollWidth - x.clientWidth)"
    )
    assert hidden and max(hidden) <= 1


def test_a_failed_check_heads_the_page_and_the_printed_one(page, outcome):
    failed = replace(
        outcome, checks=[*outcome.checks, Check("a <b>", 2, 1, "count")], plots=outcome.plots[:1]
    )
    show(page, failed, 1920, 1080)
    banner = page.locator(".verdict.failed")
    assert page.title().startswith("FAILED") and 'Failed the check "a <b>' in banner.inner_text()
    assert banner.bounding_box()["y"] < page.locator(".first").bounding_box()["y"] < 200
    assert banner.evaluate("x => getComputedStyle(x).backgroundColor") == "rgb(179, 38, 30)"
    assert page.locator("#checks .flagged th").all_inner_texts() == ["a <b>"]
    width = "document.querySelector('div.plot')._fullLayout.width"
    assert page.evaluate(width) > 1000
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.evaluate(width) == 900 and banner.is_visible()
