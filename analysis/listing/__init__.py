"""Diagrams for people to count and to look at.

Reading order: `diagram`, `enumeration`, `symbolic` (determinants in closed form).
"""
