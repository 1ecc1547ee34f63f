"""What the readers of all formats share.

Reading order: `problem` (what a reader returns), `text`, `columns`, `hdf5`, `tabulated`, `integral_symmetry`.
"""
