"""Our own files: `toml_model` reads a model, `toml_export` writes one, and `result_file` keeps a run."""
