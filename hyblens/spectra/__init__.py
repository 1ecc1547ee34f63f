"""Analytic continuation: spectra on the real axis, with bounds on what the data prove.

Reading order: `data` (what a run knows of one function), `constraints` (the spectra that fit it, and their
bounds), `maxent` (the best of them), `curves`, `spectrum`, `sources`, `continuation`.
`export` writes G for other programs.
"""
