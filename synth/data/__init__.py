"""What every other package builds on: sweeps, bands, masks, units, findings, and the readers of text files.

`reading` follows a sweep from its file: `text` opens and decodes it, `touchstone`, `citi` or `analyser_csv`
parses it, and `recording` turns what they found into a `Sweep`.
"""
