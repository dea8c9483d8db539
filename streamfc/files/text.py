"""Bytes to lines, whatever the compression, encoding and line ends."""

import codecs
import io
import re
import select
from collections.abc import Iterator
from io import BufferedIOBase

from streamfc.errors import AmbiguousError, UserError
from streamfc.files.options import FileOptions

CHUNK = 1 << 16
LONGEST_LINE = 256 << 20
# A pipe with nothing to read for this long is live: what has come so far is handed on.
IDLE_SECONDS = 0.5
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED = re.compile("[\udc80-\udcff]+")


def read_lines(source: BufferedIOBase, options: FileOptions, live: bool) -> Iterator[str | None]:
    """Yield lines that end in a newline, and None whenever a `live` pipe falls idle."""
    read = source.read1
    chunk, pending, noted = read(CHUNK), "", False
    encoding = options.encoding or _encoding(chunk)
    try:
        inner = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    except LookupError:
        raise UserError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or cp1251") from None
    decoder = io.IncrementalNewlineDecoder(inner, translate=True)
    while True:
        text = decoder.decode(chunk, final=not chunk).replace("\ufeff", "")
        if not encoding and _ESCAPED.search(text):
            if re.search(
                "[\udc80-\udcff]{3}", text
            ):  # Western words have their accents one or two at a time.
                raise AmbiguousError(
                    "it is neither UTF-8 nor Windows-1252: give --encoding, such as cp1251 or gbk"
                )
            if not noted:
                options.note("it is not UTF-8, and is read as Windows-1252; --encoding names another")
            text, noted = _ESCAPED.sub(_as_windows, text), True
        *lines, pending = (pending + text).split("\n") if "\n" in text else (pending + text,)
        yield from (line + "\n" for line in lines)
        if not chunk:
            break
        if len(pending) > LONGEST_LINE:
            raise UserError(f"a line is longer than {LONGEST_LINE:,} characters")
        if live and not select.select([source], [], [], IDLE_SECONDS)[0]:
            yield None
        chunk = read(max(CHUNK, len(pending)))
    if pending.strip("\x1a"):
        yield pending + "\n"


def _encoding(start: bytes) -> str | None:
    """Return the encoding that the file marks, or None for UTF-8 or a code page."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset:200:2].count(0) > len(start[:200]) / 4:
            return name
    if b"\0" in start[:200] or start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise UserError("it holds NUL bytes, and so is not text; save a workbook as CSV first")
    return None


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
