"""Simulators' files, an archive for factorised fields, and lazy expansion."""

from ._archive import load, save
from ._data import FieldData
from ._formats import read, write
from ._lazy import to_dask
from ._ovf_read import read_ovf
from ._ovf_write import write_ovf

__all__ = ["FieldData", "load", "read", "read_ovf", "save", "to_dask", "write", "write_ovf"]
