"""Carrying out a run: threads, ranks, signals and checkpoints.

Read `runs` first. It rids the model of `dust`, and may let `pilots` choose among `bases`. It builds the
`stage` that the chains share if the `sizes` allow, gives each chain a `worker`, and sets a `supervisor` over
them, who saves `checkpoints`. `world` hides MPI, and `sharing` tells what each rank gets to see.
"""
