"""Numbers as people write them."""

import re
from unicodedata import normalize

from streamfc.errors import AmbiguousError, UserError
from streamfc.wire.fields import shown

_BLANKS = "- -- – — . .. ? na n/a n.a. n.a nan -nan null none nil missing undefined <na> \\n"
_SPREADSHEETS = "#n/a #na #nv #n/d #value! #div/0! #num! #ref!"
MISSING = frozenset(("", *_BLANKS.split(), *_SPREADSHEETS.split()))
# Among numbers these are missing too, though in another column they might be a name.
_GAP = re.compile(
    r"[-–—*./?_#x ]+|:( [a-z]{1,3})?|m|mm|nd|n/e|n[./]?[vdr]\.?|k\.a\.|nat|miss|blank|empty|void|invalid"
    r"|error|err|no (data|value|reading)|not available|unavailable|unknown|offline"
    r"|#[^\s\d]+[!?]|#n/a n/a|\(null\)"
)
_TIDY = str.maketrans({"−": "-", **dict.fromkeys("\xa0\u202f\u2009'’", " "), **dict.fromkeys("$€£¥₹%", "")})
_NUMBER = re.compile(r"([-+(]?) ?(\d[\d., ]*?|[.,]\d+)([eE][-+]?\d+)? ?([-)]?)", re.ASCII)
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other} ]\d\d)*([{other} ]\d\d\d)+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII).fullmatch


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_gap(cell: str) -> bool:
    return is_missing(cell) or bool(_GAP.fullmatch(cell.lower()))


def decimal_marks(cell: str) -> str:
    """Return the decimal marks with which a cell is a number: none, one or both."""
    parts = _parts(cell)
    return "".join(mark for mark, digits in _DIGITS.items() if parts and digits.fullmatch(parts[1]))


class Numbers:
    """Learns a file's decimal mark from its cells, and then reads them."""

    def __init__(self, mark: str | None, usual: str | None) -> None:
        """`usual` is the mark to assume for a cell such as 1.234, if the delimiter makes one likely."""
        self.mark, self._usual, self._stated = mark, usual, bool(mark)
        self._unclear: str | None = None
        self._whole = 0

    def learn(self, cell: str) -> None:
        marks = "" if self.mark else decimal_marks(cell)
        if len(marks) == 1:
            self.mark = marks
        elif marks and ("." in cell or "," in cell):
            self._unclear = self._unclear or cell
        elif marks:
            self._whole += 1

    @property
    def is_settled(self) -> bool:
        return bool(self.mark or not self._unclear or (self._usual and self._usual in self._unclear))

    def settle(self) -> None:
        if self.is_settled or not self._unclear:
            self.mark = self.mark or (self._usual if self._unclear else None)
        elif "," in self._unclear and self._usual == "." and self._whole:
            self.mark = "."  # 987 beside 1,234: whole numbers, with thousands marked.
        else:
            raise _ambiguous(self._unclear)

    def read_plain(self, cell: str) -> float | None:
        """Read the commonest forms quickly, and return None for any other."""
        return float(cell) if _PLAIN(cell) and (self.mark == "." or "." not in cell) else None

    def read(self, cell: str) -> float:
        if not self.mark:
            self.learn(cell)
            self.settle()
        parts, marks, mark = _parts(cell), decimal_marks(cell), self.mark or "."
        if not parts or not marks:
            raise UserError(f"value {shown(cell)} is not a number")
        if mark not in marks:
            source = "--decimal says" if self._stated else "earlier rows show; --decimal states it"
            raise UserError(f"value {shown(cell)} does not have the decimal mark {mark!r} that {source}")
        negative, digits, exponent = parts
        return float("-" * negative + re.sub(rf"[^\d{mark}]", "", digits).replace(mark, ".") + exponent)


def _parts(cell: str) -> tuple[bool, str, str] | None:
    """Split into sign, digits and exponent. An accountant's (12) and 12- are negative."""
    match = _NUMBER.fullmatch(normalize("NFKC", cell).translate(_TIDY).strip()) if len(cell) < 400 else None
    if not match or match[1] + match[4] not in ("", "+", "-", "()"):
        return None
    return match[1] + match[4] in ("-", "()"), match[2].strip(), match[3] or ""


def _ambiguous(cell: str) -> AmbiguousError:
    return AmbiguousError(
        f"{shown(cell)} may have a decimal mark or a thousands mark: give --decimal . or --decimal ,"
    )
