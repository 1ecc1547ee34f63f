"""The weight of a configuration, and its ratio to that of a proposal.

Reading order: `trace`, `determinant`, `pauli`, `worm`, and `rebuild` for all of them from scratch.
"""
