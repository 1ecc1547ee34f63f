"""The HDF5 archives of TRIQS.

Reading order: `objects`, `weiss_field`, `archive` (stored solvers and solid_dmft),
`solid_dmft` (its settings), `functions` (archives of Green's functions alone), `live`,
`smooth_green`, `meshes`, `export`.
"""
