"""What a Markov chain is asked to do, and what it hands back, for either solver.

Reading order: `settings`, `grid` (where G is measured), `tally` (its running sums), `sampler` (the interface
of a chain), `record` (its finished batches), `worm_lengths` (how a worm's visits are counted).
"""
