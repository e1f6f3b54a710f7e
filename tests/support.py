"""Helpers shared by the tests."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SYNTH_DATA", ROOT.parent / "shared" / "data"))


def real_data(name):
    """The path of a real filter's file; the test is skipped where that data is absent."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is absent: set SYNTH_DATA to the folder of real filters")
    return path
