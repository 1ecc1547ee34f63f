"""Diagrams, determinants, the criterion and exact answers."""
