"""What a first reading can skip.

The two-particle functions continue the numbered modules: 8. `susceptibility`, 9. `g2`, and
10. `two_particle`, the walk for both. `chain` hands the walk for G to `hyblens.solve`.
"""
