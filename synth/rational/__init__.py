"""Stable rational models of any sweep: fitting them, choosing their order, and making them passive.

`fitting` is the entry point. It scales a sweep (`samples`), finds poles by one of the `methods` at the order
that `order` chooses, removes any gain (`enforcement`, `perturbation`), and returns a `model` with its
`diagnostics`. `one_path` fills what was not measured. `vector_fitting` also serves the other packages.
"""
