"""The numba solver."""
