"""Lossless networks for a given response: completions, lumped cascades, and Richards' lines and stubs."""
