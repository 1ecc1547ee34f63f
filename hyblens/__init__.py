"""CT-HYB impurity solvers, and a check of whether resampling is wrong for a model.

`__init__.pyi` lists the public names. They load on first use, so that `hyblens --help` stays quick.

This folder joins `core`, `reference`, `fast` and `analysis` into a product. Reading order: `embedding`,
`formats`, `display`, `running`, `checker`, `spectra`, `lattice`, and then `triqs`, `cli` and `paper`,
which use them.
"""

import lazy_loader

from hyblens.moved import keep_old_paths

keep_old_paths()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
