"""The Monte Carlo moves.

Reading order: `window_moves`, `worm_moves`, `global_moves`, `rotation`.
"""
