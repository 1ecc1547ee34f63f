"""Carrying out a run: threads, ranks, signals and checkpoints.

Read `runs` first. It gives each chain a `worker`, and sets a `supervisor` over them; `world` hides MPI.
"""
