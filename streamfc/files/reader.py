"""From a path to batches of observations."""

import bz2
import csv
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

from streamfc._schema import unknown
from streamfc.errors import UserError, require
from streamfc.files.delimited import split
from streamfc.files.json_files import read_json
from streamfc.files.options import FileOptions, Understood
from streamfc.files.ordering import in_order
from streamfc.files.several_tables import read_tables
from streamfc.files.tables import read_table
from streamfc.files.text import read_lines
from streamfc.wire.collector import Collector

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _OLD_WORKBOOK, _PARQUET = b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1"
# Files may be packed within each other this deep.
DEEPEST = 3
_NOT_DATA = re.compile(
    r"(?i)(^|/)(\.|__macosx|readme|licen[cs]e|metadat)|\.(pdf|html?|xml|md|png|jpe?g|docx?)$"
)
_FAILURES = OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, csv.Error, UserError


def read_file(path: Path, options: FileOptions | None = None) -> Iterator[Collector]:
    """Yield the file's observations, oldest first, a bounded number at a time; positions are line numbers."""
    options, piped, understood = options or FileOptions(), str(path) == "-", Understood()
    try:
        with ExitStack() as stack:
            source = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
            batches = _Opener(options, understood, stack).read(source, "stdin" if piped else path.name, 0)
            yield from in_order(batches, options, understood)
    except UnicodeError as error:
        raise UserError(f"cannot read {path}: {error}; --encoding names its encoding") from None
    except _FAILURES as error:
        raise UserError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


class _Opener:
    def __init__(self, options: FileOptions, understood: Understood, stack: ExitStack) -> None:
        self._options, self._understood, self._stack = options, understood, stack

    def read(self, source: Any, file_name: str, depth: int) -> Iterator[Collector]:
        """A file's kind is told by its first bytes, and never by its name."""
        start, options = source.peek(8)[:8], self._options
        name = options.name or Path(re.sub(r"\.(gz|bz2|xz)$", "", file_name)).stem
        if depth > DEEPEST:
            raise UserError(f"it is packed more than {DEEPEST} times over")
        for mark, opener in _PACKED.items():
            if re.sub(b"^BZh.", b"BZh9", start).startswith(mark):
                return self.read(self._stack.enter_context(opener(source)), file_name, depth + 1)
        if not start.startswith((_ZIP, _OLD_WORKBOOK, _PARQUET)):
            return self._read_text(read_lines(source, options, live=not (depth or source.seekable())), name)
        source = self._seekable(source) if depth or not source.seekable() else source
        if start.startswith(_PARQUET):
            require("pyarrow", "arrow")
            from streamfc.files.parquet import read_parquet

            return read_table(
                read_parquet(source, options), name, replace(options, decimal="."), self._understood, "."
            )
        archive = zipfile.ZipFile(source) if start.startswith(_ZIP) else None
        if archive and not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            return self._read_member(archive, depth)
        from streamfc.files.workbooks import read_workbook

        source.seek(0)
        return read_tables(read_workbook(source, options), name, options, self._understood, ".")

    def _seekable(self, source: Any) -> Any:
        copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, copy)
        copy.seek(0)
        return copy

    def _read_member(self, archive: zipfile.ZipFile, depth: int) -> Iterator[Collector]:
        """Read the one that the options name, or else the largest that may hold data."""
        files = sorted(
            (each for each in archive.infolist() if not each.is_dir()), key=lambda each: -each.file_size
        )
        names, part = (
            [each.filename for each in files if not _NOT_DATA.search(each.filename)],
            self._options.part,
        )
        named = [
            each.filename for each in files if part in (each.filename, PurePosixPath(each.filename).name)
        ]
        if part and not named and not any(re.search(r"\.(xls.?|ods)$", each) for each in names[:1]):
            raise UserError(unknown("member", part, (each.filename for each in files)))
        if not named and not names:
            raise UserError("this zip file holds no data")
        if not named and names[1:]:
            self._options.note(
                f"{names[0]!r} is read; --member picks another: {', '.join(map(repr, names[1:9]))}"
            )
        self._options, chosen = replace(self._options, part=None if named else part), (named or names)[0]
        try:
            member = self._stack.enter_context(archive.open(chosen))
        except RuntimeError as error:  # It has a password, or an unknown compression.
            raise UserError(str(error)) from None
        return self.read(member, PurePosixPath(chosen).name, depth + 1)

    def _read_text(self, lines: Iterator[str | None], name: str) -> Iterator[Collector]:
        options, leading = self._options, []
        for line in filter(None, lines):
            leading.append(line)
            if line.strip() and not line.startswith(("#", "//", "```")):
                break
        if leading and re.match(r'\s*(\{|\[\s*([-\d{\["]|\]|$))', leading[-1]):
            return read_json(leading[-1], lines, len(leading), name, options, self._understood)
        rows, delimiter = split(chain(leading, lines), options)
        mark = None if delimiter == ";" else "."
        return read_tables(rows, name, options, self._understood, mark, is_spaced=delimiter == " ")
