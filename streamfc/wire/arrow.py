"""Arrow IPC streams of observations and of forecasts, with no Python work for a good row."""

import struct
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamfc._types import Floats, Ints
from streamfc.engine import OBSERVATION, Batch
from streamfc.errors import TooLargeError, UserError
from streamfc.labels import MAX_NAME_BYTES
from streamfc.wire.collector import Collector
from streamfc.wire.fields import PER_SECOND, are_usable, in_seconds


def encode_table(table: Any, metadata: Mapping[str, str] | None = None) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema.with_metadata(metadata or {})) as writer:
        writer.write(table)
    return bytes(sink.getvalue().to_pybytes())


def read_observations(frame: bytes, into: Collector) -> dict[str, str]:
    """Take the columns series, value and, if it is there, time. Return the schema's metadata."""
    try:
        _refuse_compression(frame)
        table = pa.ipc.open_stream(frame).read_all()
        if refusal := into.explain_length(table.num_rows):
            raise TooLargeError(refusal)
        if table.num_rows:
            _read_table(table, into)
        return {k.decode(): v.decode() for k, v in (table.schema.metadata or {}).items() if k != b"pandas"}
    except (pa.ArrowException, OSError, struct.error, UnicodeError, KeyError, IndexError) as error:
        raise UserError(f"not an Arrow stream of series, time and value: {str(error)[:200]}") from None


def _refuse_compression(frame: bytes) -> None:
    """A compressed buffer says how much memory to take, past any limit. pyarrow does not tell, so look."""
    for message in pa.ipc.MessageReader.open_stream(frame):
        header = message.metadata.to_pybytes()
        batch = _follow(header, _follow(header, None, 0), 2)
        batch = _follow(header, batch, 1) if message.type == "dictionary" else batch
        if message.type != "schema" and _follow(header, batch, 3):
            raise UserError("a compressed Arrow stream is not taken; send it uncompressed")


def _follow(flatbuffer: bytes, table: int | None, field: int) -> int:
    """Return where a table's field points, or 0 if it has none; with no table, where the root is."""
    at = 0
    if table is not None:
        index = table - struct.unpack_from("<i", flatbuffer, table)[0]
        size, slot = struct.unpack_from("<H", flatbuffer, index)[0], 4 + 2 * field
        if slot >= size or not (offset := struct.unpack_from("<H", flatbuffer, index + slot)[0]):
            return 0
        at = table + offset
    return int(at + struct.unpack_from("<I", flatbuffer, at)[0])


class _Naming(NamedTuple):
    """What a column of names comes to."""

    column: Any
    places: Ints  # of each row's name; -1 if it has none
    is_sound: NDArray[np.bool_]  # whether that name will do
    names: list[str]


# That of the last stream, which is at most limits.frame_bytes. A heavy feed repeats it batch after batch.
_LAST_NAMING = deque[_Naming](maxlen=1)


def _naming(column: Any) -> _Naming:
    for last in list(_LAST_NAMING):
        if last.column.type == column.type and last.column.equals(column):
            return last
    series = column
    if not pa.types.is_dictionary(series.type):
        series = (
            series if series.type == pa.string() else series.cast(pa.large_string())
        ).dictionary_encode()
    names = series.dictionary.cast(pa.string())
    sound = pc.and_(
        pc.match_substring_regex(names, r"^[^\x00-\x1f\x7f-\x{9f}]+$"),
        pc.less_equal(pc.binary_length(names), MAX_NAME_BYTES),
    )
    places = series.indices.cast(pa.int32()).fill_null(-1).to_numpy()
    is_sound = np.append(sound.fill_null(False).to_numpy(zero_copy_only=False), False)[places]
    _LAST_NAMING.append(
        found := _Naming(column, places, is_sound, names.to_numpy(zero_copy_only=False).tolist())
    )
    return found


def _read_table(table: Any, into: Collector) -> None:
    table.validate(full=True)
    _, places, is_sound, names = _naming(table.column("series").combine_chunks())
    rows = np.zeros(len(places), OBSERVATION)
    rows["series"] = places
    rows["value"] = _floats(table.column("value"))
    rows["time"], rows["local"] = (
        _times(table.column("time")) if "time" in table.column_names else (np.nan, 0)
    )
    good = is_sound & are_usable(rows["time"], rows["value"])
    first = len(into)
    for k in np.flatnonzero(~good).tolist():  # The ordinary checks find the words for what is wrong.
        time, value, _, _ = rows[k].item()
        name = names[places[k]] if places[k] >= 0 else None
        into.add(first + k, name, None if np.isnan(time) else time, value, 1.0)
    rows = rows if good.all() else rows[good]
    used = np.bincount(rows["series"], minlength=len(names)) > 0
    if not used.all():
        rows["series"], names = (np.cumsum(used) - 1)[rows["series"]], list(compress(names, used))
    into.extend(Batch(names, rows), (first + np.flatnonzero(good)).tolist())


def _floats(column: Any) -> Floats:
    kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_null
    if not any(is_kind(column.type) for is_kind in kinds):
        raise UserError(f"an Arrow column of {column.type} is not one of numbers")
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())


def _times(column: Any) -> tuple[Floats, Any]:
    """Return Unix seconds, and which of them name no zone."""
    column = column.cast(pa.timestamp("ms")) if pa.types.is_date(column.type) else column
    if pa.types.is_timestamp(column.type):
        seconds = _floats(column.cast(pa.int64())) / PER_SECOND[column.type.unit]
        return seconds, ~np.isnan(seconds) & (column.type.tz is None)
    return in_seconds(_floats(column)), 0


# The last names and models that were published, if there were more than a few.
_PUBLISHED_TEXTS, FEW = deque[tuple[Sequence[str], Any]](maxlen=2), 100


def pick(texts: Sequence[str], places: Any = None) -> Any:
    """Return a column of these texts, or of those at `places`. The texts must not be changed afterwards."""
    column = next((made for last, made in list(_PUBLISHED_TEXTS) if last == texts), None)
    if column is None:
        column = pa.array(texts, pa.string())
        if len(texts) > FEW:
            _PUBLISHED_TEXTS.append((texts, column))
    return column if places is None else column.take(np.ascontiguousarray(places))


def encode_forecasts(
    scalars: Mapping[str, Any], levels: Sequence[str], numbers: Floats, times: Floats | None = None
) -> bytes:
    """`numbers` is (rows, 1 + 2·levels, horizon), and `times` (rows, horizon)."""
    columns = {k: v if isinstance(v, pa.Array) else pa.array(v, from_pandas=True) for k, v in scalars.items()}
    for k, name in enumerate(
        ["forecast", *(f"{side}_{level}" for level in levels for side in ("lower", "upper"))]
    ):
        columns[name] = pa.FixedSizeListArray.from_arrays(np.ravel(numbers[:, k]), numbers.shape[2])
    if times is not None:
        columns["times"] = pa.FixedSizeListArray.from_arrays(
            pa.array(times.ravel(), from_pandas=True), times.shape[1]
        )
    return encode_table(pa.record_batch(columns))


def decode_batches(frame: Any) -> Iterator[Any]:
    yield from pa.ipc.open_stream(frame)
