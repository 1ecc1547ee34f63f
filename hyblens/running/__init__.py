"""Carrying out a run: threads, ranks, signals and checkpoints.

Read `runs` first. It drops what lies below the `thresholds`, and may let `pilots` choose among `bases`. It
builds the `run_setup` that the chains share if its `sizes` fit the `memory`, gives each chain a `worker`, and
sets a `supervisor` over them, who saves `checkpoints`. `world` hides MPI, and `sharing` tells what each rank
gets to see.
"""
