"""Tools for the kernels, with no physics in them.

Reading order: `compiler`, `lanes`, `series`, `memory`, `linalg`.
"""
