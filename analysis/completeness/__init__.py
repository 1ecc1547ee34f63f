"""Whether resampling misses diagrams, and how much.

Read `criterion` first. For a `shared_bath` it rests on the graph of `bottleneck` and its `cycles`. `clusters`
is the paper's criterion, `basis` seeks orbitals in which nothing is missed, and `missed` computes what
resampling converges to.
`g2_criterion` and `two_bottlenecks` do for two cuts what `criterion` and `bottleneck` do for one.
"""
