"""The HDF5 archives of TRIQS. Reading order: `objects`, `archive`, `export`."""
