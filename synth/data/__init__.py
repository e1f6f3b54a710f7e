"""What every other package builds on: sweeps, bands, masks, units, findings, and the readers of text files.

`reading` follows a sweep from its file: `text` opens and decodes it, `touchstone`, `citi`, `mdif` or
`analyser_csv` parses it, `traces` joins named columns, `gaps` deals with what is missing, and `recording`
turns the result into a `Sweep`.
"""
