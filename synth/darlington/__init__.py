"""Lossless networks: completion, cascades, unit elements, ladders, digital lattices and SAW filters."""
