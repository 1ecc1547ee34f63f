"""The impurity model as a user states it.

Reading order: `operators`, `shells`, `interactions`, `model`. Then `charges` finds what a model conserves,
`screening` adds what its bosons do at zero frequency, `spins` pairs its flavors, and `basis` rotates it.
"""
