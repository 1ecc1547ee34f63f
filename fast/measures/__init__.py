"""What is measured on a configuration.

Reading order: `estimators` (G), `time_average` (its average over the time of a cut), `observables` (the
rarer measurements, and the place for a new one).
"""
