"""Numbers with something after them: a unit, a multiple such as K, or a footnote's mark."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from streamfc.errors import UserError
from streamfc.files.numbers import decimal_marks
from streamfc.wire.fields import shown


class Unit(NamedTuple):
    base: str  # empty for a plain multiple
    size: float


_SI = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_DATA = {p: size for p, size in _SI.items() if size >= 1} | {"P": 1e15}
_DATA |= {f"{p}i": 1024.0 ** (k + 1) for k, p in enumerate("KMGTP")} | {"ki": 1024.0}
_DATA_BASES = {"B": "B", "B/s": "B/s", "Bps": "B/s", "b/s": "b/s", "bps": "b/s", "bit/s": "b/s", "bit": "bit"}
_METRIC = ("W", "Wh", "VA", "var", "V", "A", "Ah", "J", "Hz", "Pa", "bar", "g", "l", "L", "m")
_MULTIPLES = {"K k Tsd": 1e3, "M Mil Mio mn": 1e6, "B Bil bn Mrd": 1e9, "T Tri": 1e12}
_SECONDS = {
    "ns": 1e-9,
    "μs us": 1e-6,
    "ms": 1e-3,
    "s sec secs": 1.0,
    "min mins": 60.0,
    "h hr hour hours": 3600.0,
}
_SECONDS |= {"day days": 86400.0, "week weeks": 604800.0}
_OTHERS = (
    "° °C °F C F degC degF deg degT dB dBm ppm ppb rpm mph km/h kph m/s kt kn in ft mi lb lbs psi lx lux"
)
_OTHERS += (
    " inHg mmHg m3 m3/h W/m2 μg/m3 mg/m3 mm/h bpm kcal req/s ops/s io/s USD EUR GBP CHF JPY kr zł Volts %"
)
UNITS = {
    **{name: Unit(name, 1.0) for name in _OTHERS.split()},
    **{prefix + base: Unit(base, size) for base in _METRIC for prefix, size in _SI.items()},
    **{"hPa": Unit("Pa", 100.0), "cm": Unit("m", 0.01)},
    **{name: Unit("s", size) for names, size in _SECONDS.items() for name in names.split()},
    **{
        prefix + name: Unit(base, size)
        for name, base in _DATA_BASES.items()
        for prefix, size in _DATA.items()
    },
    **{name: Unit("", size) for names, size in _MULTIPLES.items() for name in names.split()},
}
# A star or a hash, or after a space the letters with which statistical offices flag an estimate.
_FLAG = re.compile(r"(?:[*#†]+| [bdeprux]{1,3}| ?\([a-zA-Z]\))$")
_TEMPERATURE = re.compile(r"(?i)temp|kelvin|^t(\d*m?|min|max|avg)$")
_AMOUNT = re.compile(r"(?:(USD|EUR|GBP|CHF|JPY) ?)?(.*\d\)?) ?([^\d\s.,+()-][^\s]{0,9})?")


@lru_cache(maxsize=4096)
def split(cell: str) -> tuple[str, str] | None:
    """Return a number and its unit, which may be empty; or None if the cell is no amount."""
    if decimal_marks(cell):
        return cell, ""
    text = _FLAG.sub("", normalize("NFKC", cell[:100]).replace("° ", "°"))
    for unit in ("m3/h", "μg/m3", "mg/m3", "W/m2", "m3"):  # These end in a digit.
        if text.endswith(unit) and decimal_marks(number := text.removesuffix(unit).strip()):
            return number, unit
    found = _AMOUNT.fullmatch(text)
    if not found or not decimal_marks(found[2]) or (found[3] and found[3] not in UNITS):
        return None
    return found[2], found[3] or found[1] or ""


def is_amount(cell: str) -> bool:
    return split(cell) is not None


def is_unit(cell: str) -> bool:
    return normalize("NFKC", cell).replace(" ", "").replace("Deg", "deg") in UNITS


class Units:
    """The unit of one column. Bytes and multiples are always written out in full.

    A column with one other unit keeps its numbers. One with several, such as ms and s, is in the plain one.
    """

    def __init__(self, cells: Iterable[str], title: str) -> None:
        amounts = [found for cell in cells if (found := split(cell))]
        self._names = {unit for _, unit in amounts if unit}
        is_data = any(UNITS[name].base in _DATA_BASES.values() for name in self._names)
        self._b_is_bytes = is_data or (
            self._names == {"B"} and not any("." in number for number, _ in amounts)
        )
        self._k_is_kelvin = self._names == {"K"} and bool(_TEMPERATURE.search(title))
        self.has_multiples = any(not self._unit(name).base for name in self._names)
        self._own: Unit | None = None
        self.name = ""  # of the unit that the values are in, if that is worth a note
        if self._names:
            units = {self._unit(name) for name in self._names}
            base, size = min(units, key=lambda unit: (not unit.base, unit))
            is_scaled = len(units) > 1 or not base or base in _DATA_BASES.values()
            self._own, self.name = (
                Unit(base, 1.0 if is_scaled else size),
                base if is_scaled else min(self._names),
            )

    def _unit(self, name: str) -> Unit:
        is_own = (name == "B" and self._b_is_bytes) or (name == "K" and self._k_is_kelvin)
        return Unit(name, 1.0) if is_own else UNITS[name]

    def convert(self, number: float, name: str, cell: str) -> float:
        unit = self._unit(name)
        self._own = self._own or Unit(unit.base, unit.size if unit.base else 1.0)
        if unit.base and unit.base != self._own.base:
            raise UserError(f"value {shown(cell)} is not in the unit of those before it")
        return float(f"{number * unit.size / self._own.size:.15g}")
