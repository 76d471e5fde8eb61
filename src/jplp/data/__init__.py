"""The one validated data object, and the readers that make it.

Input passes through these stages, each of which reports to one `findings.Findings`:

1. `sources` and `dialects` open a file or DataFrame as a `table.Table` of raw cells.
2. `cells`, `dates` and `stamps` interpret cells as ids, numbers and instants.
3. `stamped`, `clocked` and `histories` put one layout each on the driving clock, with the rules
   that they share in `rows` and `events`.
4. `assembly` builds the `dataset.Data`, which `store` saves.

`reading` and `checking` are the ways in. `pings` (with `ping_files` and `spill`) comes before them,
and `coding` (with `formulas` and `expressions`) after.
"""
