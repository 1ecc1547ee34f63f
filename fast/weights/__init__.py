"""The weight of a configuration, and the decision on a proposal.

Reading order: the factors `trace` with `bosons`, `determinant` with `pauli`, `eta`, `tempering` and `sign`;
`rebuild` for all of them from scratch; `metropolis`. `trace_in_time` gives the trace as one operator moves.
`compression` and `large_blocks` only buy speed, at high order and in a large shell.
"""
