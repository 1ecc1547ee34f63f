"""Exact statements about one word, which is a diagram's operators in their order of time.

Reading order: `words`, `modular` (subspaces), `traces` (is the trace zero?), `rank` (is det F?).
`symmetry` tells when the words of a component cancel each other.
"""
