"""The folder that `python -m hyblens.triqs` puts on the path, so that it provides `triqs_cthyb`."""
