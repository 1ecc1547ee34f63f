"""Our own files.

`toml_model` reads a model, with the help of `toml_values` and `toml_interaction`, and `toml_export` writes
one. `given_interaction` reads the interaction that another program's file lacks. `result_file` keeps a run.
"""
