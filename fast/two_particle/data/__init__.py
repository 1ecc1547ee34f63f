"""What the visits and excursions work on.

Reading order: `operators` (those of the susceptibilities), `state` (all arrays), `second_cofactors`.
"""
