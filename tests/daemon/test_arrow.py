import io
from pathlib import Path

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from streamfc.daemon.subscriptions import Subscriptions
from tests.daemons import AR1, receive


def test_arrow_forecasts_equal_the_json_ones_and_bad_rows_cost_only_themselves(daemons):
    daemon = daemons(AR1 + '[[series]]\nmatch = "b"\nmodel = "auto"\nhorizon = 2\nlevels = [80]\n')
    plain = daemon.consumer("forecast/")
    names = pa.array(["a", "b", None, "x\n", "a", "a", "unused"]).dictionary_encode()[:6]
    times = pa.array([1, 1, 1, 1, 2, 3], pa.timestamp("s", "UTC"))
    with daemon.client() as client:
        batches = client.subscribe_arrow()
        reply = client.observe_arrow(
            pa.table({"series": names, "time": times, "value": [1, 2, 3, 4, None, 1e301]})
        )
        rows = []
        while len(rows) < 3:
            rows += next(batches).to_pylist()
    assert (reply["accepted"], [r["index"] for r in reply["rejected"]], daemon.stats()["series"]) == (
        3,
        [2, 3, 5],
        2,
    )
    messages = receive(plain, 3)
    for message in messages:
        ((level, limits),) = message.pop("limits").items()
        message |= {f"{side}_{level}": numbers for side, numbers in limits.items()}
    assert sorted(rows, key=lambda row: (row["series"], row["seq"])) == sorted(
        messages, key=lambda m: m["series"]
    )


def test_a_wrong_or_compressed_stream_is_refused(plain):
    def stream(table, **options):
        with pa.ipc.new_stream(
            sink := io.BytesIO(), table.schema, options=pa.ipc.IpcWriteOptions(**options)
        ) as writer:
            writer.write(table)
        return sink.getvalue()

    assert (
        "compressed"
        in plain.ask(stream(pa.table({"series": ["z"], "value": [1]}), compression="zstd"))["error"]
    )
    assert "value" in plain.ask(stream(pa.table({"series": ["z"]})))["error"]
    assert "not one of numbers" in plain.ask(stream(pa.table({"series": ["z"], "value": ["1"]})))["error"]


words = st.text("ab/", max_size=3).map(str.encode)


@given(st.lists(st.tuples(st.booleans(), words)), words)
def test_subscriptions_match_as_zeromq_does(changes, topic):
    subscriptions, prefixes = Subscriptions(), set()
    for added, prefix in changes:
        subscriptions.update(bytes([added]) + prefix)
        (prefixes.add if added else prefixes.discard)(prefix)
        assert subscriptions.covers(topic) == any(map(topic.startswith, prefixes))
        assert subscriptions.touches(topic) == any(
            topic.startswith(p) or p.startswith(topic) for p in prefixes
        )


def test_a_daemon_takes_and_gives_arrow_without_loading_pandas(daemons):
    daemon = daemons(start=False).start(afresh=True)
    with daemon.client() as client:
        batches = client.subscribe_arrow()
        client.observe_arrow(pa.table({"series": ["s"], "time": [60.0], "value": [1.0]}))
        assert next(batches)["value"].to_pylist() == [1]
    loaded = Path(f"/proc/{daemon.process.pid}/maps").read_text()
    assert ("/pyarrow/" in loaded, "/pandas/" in loaded) == (True, False)
