"""Diagrams, determinants, the criterion and exact answers.

Reading order: `algebra` (one word), `automata` (all words), `listing`, `solution`, `completeness`.

`__init__.pyi` lists the public names. They load on first use, since sympy and networkx are slow to import.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
