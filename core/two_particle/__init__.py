"""Susceptibilities and G2: what is common to both solvers and to the exact answer.

Reading order: `named` and `request` (what is asked for), `channels`, `tally` and `plan` (what a chain
measures for it, and the sums that it hands back), `disconnected`, `truncation`.
"""
