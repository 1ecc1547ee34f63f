"""Whether resampling misses diagrams, and how much.

Read `criterion` first. It rests on `bottleneck` for shared baths. `clusters` is the paper's criterion,
`basis` seeks orbitals in which nothing is missed, and `missed` computes what resampling converges to.
"""
