"""The files of w2dynamics.

Reading order: `settings`, `quantum_numbers` (the terms that a run drops), `parameters` (its input), `atoms`
(whose settings an impurity has), `output`.
"""
