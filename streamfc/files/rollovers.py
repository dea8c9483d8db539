"""Where times that lack their date, month or year pass into the next."""

from streamfc.errors import AmbiguousError
from streamfc.files.rows import TextRow


class Rollovers:
    """Counts the days, months or years that have passed: a time that goes back by over half starts the next.

    `times` are their columns. `keys` and `values` are those stated to name series, and to hold values.
    """

    def __init__(
        self, lacks: str, times: list[int], keys: list[int], values: list[int], is_backwards: bool
    ) -> None:
        self._lacks, self._keys, self._is_backwards = lacks, keys, is_backwards
        self._not_keys = {*times, *values}
        self._last: dict[tuple[str, ...], tuple[float, int]] = {}  # by series, the place and the count
        self._constant: dict[int, str] = {}  # the cells that have been the same in every row
        self._rows = 0

    def at(self, row: TextRow, place: float) -> int:
        key = tuple(cell for j, cell in enumerate(row.cells) if j in self._keys)
        last, count = self._last.get(key, (place, 0))
        is_leap, changed = abs(place - last) > 0.5, self._first_changes(row.cells)
        if changed and (is_leap or (count and place < last)):
            raise AmbiguousError(
                f"line {row.line} may start another {self._lacks} or, by column {changed[0] + 1}, another"
                " series: give --series-column or --value-column"
            )
        if is_leap and (place < last) != self._is_backwards:
            if self._is_backwards:
                raise AmbiguousError(
                    f"line {row.line}: its times run backwards into another {self._lacks}:"
                    " sort it, oldest first"
                )
            count += 1
        self._last[key] = place, count
        return count

    def _first_changes(self, cells: list[str]) -> list[int]:
        """Return the columns that change here after three rows or more without, and so may name series."""
        if not (self._rows or self._keys):
            self._constant = {j: cell for j, cell in enumerate(cells) if j not in self._not_keys}
        changed = [j for j, cell in self._constant.items() if cells[j : j + 1] != [cell]]
        for j in changed:
            del self._constant[j]
        self._rows += 1
        return changed if self._rows > 3 else []
