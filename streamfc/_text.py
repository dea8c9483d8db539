"""Text as editors save it."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(start: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 that a file's first bytes show, if they do."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset:200:2].count(0) > len(start[:200]) / 4:
            return name
    return None


def read_text(path: Path) -> str:
    """Read a small file in any of Unicode's encodings."""
    content = path.read_bytes()
    return content.decode(wide_encoding(content) or "utf-8-sig")
