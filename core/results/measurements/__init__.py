"""The declared measurements. Each module adds its estimates to the class of the one before it.

Reading order: `sampling`, `green` with `worm_visits`, `local`, `sigma`, `two_particle`.
"""
