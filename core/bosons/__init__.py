"""Retarded interactions: bosons that couple to charges of the impurity.

Reading order: `modes` (one boson), `table` and `mode_fit` (a table of D, as a sum of modes), and `retarded`,
which adds them up for one model.
"""
