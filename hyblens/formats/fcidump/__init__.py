"""FCIDUMP files: `integrals` reads one, and `molecule` makes an impurity model of it."""

from hyblens.formats.fcidump.integrals import Integrals, parse_integrals
from hyblens.formats.fcidump.molecule import read_fcidump

__all__ = ["Integrals", "parse_integrals", "read_fcidump"]
