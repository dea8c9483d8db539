"""The text of the columns that may name series, as numbers, and the names that it makes."""

import re
import unicodedata

from streamfc.labels import shortened

_INVISIBLE = re.compile("[\u200b-\u200d\u2060\u00ad]")
# InfluxDB's exports have these columns besides the tags.
_INFLUX = ("", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement")


class Spellings:
    """One column's texts. Those that differ only in their spaces, or in how an accent is coded, are one."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._codes: dict[str, int] = {}

    def code(self, cell: str) -> int:
        if (code := self._codes.get(cell)) is None:
            plain = _plain(cell)
            code = self._codes[cell] = self._codes.setdefault(plain, len(self.texts))
            if code == len(self.texts):
                self.texts.append(cell)
            else:
                self.texts[code] = plain
        elif cell != self.texts[code] and cell == _plain(cell):
            self.texts[code] = cell
        return code


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", cell).split()))


def influx_columns(titles: list[str]) -> list[int]:
    """Return the measurement's, the tags' and the field's, if this is an export of InfluxDB."""
    if not {"_measurement", "_field"} <= set(titles):
        return []
    tags = sorted((title, j) for j, title in enumerate(titles) if title not in _INFLUX)
    return [titles.index("_measurement"), *(j for _, j in tags), titles.index("_field")]


def influx_name(titles: list[str], texts: list[str]) -> str:
    """Return the name that line protocol gives."""
    escaped = [re.sub("[,=]", r"\\\g<0>", text) for text in texts]
    tags = ",".join(f"{key}={value}" for key, value in zip(titles[1:-1], escaped[1:-1], strict=True) if value)
    return shortened("/".join(filter(None, [texts[0], tags, escaped[-1]])))
