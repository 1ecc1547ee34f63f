"""The Monte Carlo moves.

- The frequent ones: `window_moves` and `worm_moves`. `lifting` decides which pair move comes next.
- Those that weigh a proposal from scratch: `global_moves` and `exchanges`, and `stretch_moves` and
  `cluster_moves`, which share `two_tests`. `polarization` tells which stretches are worth their time.
  `rotation` moves the origin of time.
- Those for cold baths with a gap or a few levels: `pursuit` and `second_worm`.
"""
