"""Bytes to lines, whatever the compression, encoding and line ends."""

import codecs
import io
import re
import select
import time
from collections.abc import Iterator
from io import BufferedIOBase

from streamfc._text import wide_encoding
from streamfc.errors import AmbiguousError, UserError
from streamfc.files.options import FileOptions

CHUNK = 1 << 16
LONGEST_LINE = 256 << 20
# A pipe that has kept us waiting this long in all, or has given so many bytes, is live: what has come so
# far is handed on, and its end is not waited for.
IDLE_SECONDS, PIPED_BYTES = 0.5, 32 << 20
_ESCAPED = re.compile("[\udc80-\udcff]+")


def read_lines(source: BufferedIOBase, options: FileOptions, live: bool) -> Iterator[str | None]:
    """Yield lines that end in a newline, and None whenever a `live` pipe pauses."""
    read = source.read1
    chunk, pending, noted, waited, size = read(CHUNK), "", False, 0.0, 0
    encoding = options.encoding or _encoding(chunk)
    try:
        inner = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    except LookupError:
        raise UserError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or cp1251") from None
    decoder = io.IncrementalNewlineDecoder(inner, translate=True)
    while True:
        text = decoder.decode(chunk, final=not chunk).replace("\ufeff", "")
        if not encoding and _ESCAPED.search(text):
            # Western words have their accents one or two at a time.
            if any(map(_ESCAPED.search, re.findall("[^\0-\x7f]{3,}", text))):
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
        if live:
            began, size = time.monotonic(), size + len(chunk)
            is_ready = select.select([source], [], [], max(IDLE_SECONDS - waited, 0))[0]
            waited += time.monotonic() - began
            if not is_ready or size > PIPED_BYTES:
                waited, size = 0.0, 0
                yield None
        chunk = read(max(CHUNK, len(pending)))
    if pending.strip("\x1a"):
        yield pending + "\n"


def _encoding(start: bytes) -> str | None:
    """Return the encoding that the file marks, or None for UTF-8 or a code page."""
    if not (encoding := wide_encoding(start)) and b"\0" in start[:200]:
        raise UserError("it is neither text, a workbook, Parquet nor a zip file: it holds NUL bytes")
    return encoding


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
