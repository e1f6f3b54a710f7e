"""A user's schematic, fitted to a sweep of what was built. `pipeline.py` lists the steps."""

from synth.refining.pipeline import refine
from synth.refining.result import Refinement

__all__ = ["Refinement", "refine"]
