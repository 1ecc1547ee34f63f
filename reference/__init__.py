"""The solver to learn from: NumPy only, everything recomputed at each step."""
