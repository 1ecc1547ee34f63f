"""Stands in for `triqs_cthyb.version`. A framework stores these, and so its archive names hyblens."""

from importlib import metadata

from triqs.version import git_hash as triqs_hash

__all__ = ["show_git_hash", "show_version", "triqs_cthyb_hash", "triqs_hash", "version"]

version = triqs_cthyb_hash = f"hyblens {metadata.version('hyblens')}"


def show_version() -> None:
    print(f"triqs_cthyb is {version}")


show_git_hash = show_version
