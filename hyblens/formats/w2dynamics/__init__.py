"""The files of w2dynamics. Reading order: `settings`, `parameters` (its input), `output`."""
