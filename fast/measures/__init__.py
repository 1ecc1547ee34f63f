"""What is measured on a configuration.

Reading order: `estimators` (G), `spreading` (its average over the time of a cut), `observables`.
"""
