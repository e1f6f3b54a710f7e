"""From a measured filter to its coupling matrix. `pipeline.py` lists the steps."""

from synth.extraction.pipeline import extract
from synth.extraction.result import Extraction

__all__ = ["Extraction", "extract"]
