"""From the batches of a run to numbers with error bars.

Reading order: `convergence`, `batches`, `doubts` (the warnings), `density`, `result`.
"""
