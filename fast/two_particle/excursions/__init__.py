"""The moves of an excursion through the diagrams with loose operators.

Reading order: `edits`, `line_moves`, `loose_moves`, `relinking`, `fusion`.
"""
