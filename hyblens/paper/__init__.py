"""Recompute the results of the paper."""
