"""The one reader of files, for every command."""

from streamfc.files.options import BATCH, FileOptions
from streamfc.files.reader import read_file

__all__ = ["BATCH", "FileOptions", "read_file"]
