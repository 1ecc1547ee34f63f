"""The Monte Carlo moves. Each only proposes; `weights.metropolis` decides.

A `propose_` function fills the proposal and returns p(new -> old) / p(old -> new), or 0 if there is nothing
to propose. None deals with a sign.

- Those that change at most one line: `window_moves` and `worm_moves`. `local_moves` makes any of them, and
  `worm_centred` makes them near a worm operator.
- Those that change many lines in an interval: `cluster_shifts` and `interval_moves`. `polarization` tells
  which of the latter are worth their time.
- Those that replace the whole configuration: `global_moves`, `permutations` and `rotation`.
"""
