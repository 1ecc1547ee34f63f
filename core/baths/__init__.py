"""Baths and their hybridization function Delta.

Read `kernels` and `bath` first, then `bath_matrix` and `pauli` for the determinants that a bath forbids. The
rest is for a Delta that is known only as numbers: `table`, `table_points` (do they fit beta?), `pole_fit`,
`table_tail` and `table_transform` (from frequencies to times), `table_refinement` (between the points),
`pencil` and `level_search` (is it discrete?).
"""
