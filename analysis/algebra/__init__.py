"""Exact statements about one word, which is a diagram's operators in their order of time.

Reading order: `words`, `modular` (the arithmetic), `traces` (is the trace zero?), `rank` (is det F?).
"""
