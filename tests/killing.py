"""Killing a daemon at random moments while it fits automatic models and takes snapshots."""

import threading

import numpy as np

from tests.daemons import wait_for

SERIES, STEPS = 60, 25


def kill_repeatedly(daemon, kills, rng):
    """Return how many observations were acknowledged, and how many swaps and snapshots the daemon made."""
    sent, done = 0, threading.Event()
    seen = {"swaps": 0, "snapshots": 0}

    def killer():
        try:
            for life in range(kills):
                if life % 3 == 0:  # Otherwise the fitting worker is often still starting.
                    wait_for(lambda: daemon.stats()["fits"])
                done.wait(rng.uniform(0.05, 0.7))
                stats = daemon.stats()
                seen["swaps"] += stats["fits"].get("swapped", 0)
                seen["snapshots"] += stats["store"]["snapshots"]
                done.wait(rng.uniform(0, 0.05))
                daemon.kill()
                daemon.start()
        finally:
            done.set()

    thread, totals = threading.Thread(target=killer), np.zeros(SERIES)
    thread.start()
    with daemon.client(timeout=300) as client:
        while not done.is_set():
            values = np.random.default_rng(sent).normal(size=(STEPS, SERIES)).round(3)
            batch = [{"series": f"s{i}", "value": v} for row in values.tolist() for i, v in enumerate(row)]
            batch += [{"series": "total", "value": 1, "time": 0}] * 3
            reply = client.request("observe", observations=batch, producer="p", batch=sent)
            assert reply["accepted"] == len(batch)
            sent, totals = sent + 1, values[-1]
        thread.join()
        assert client.get("total").value == 3 * sent  # Its rule sums, so a loss or a double shows.
        for i in range(SERIES):
            message = client.get(f"s{i}")
            assert (message.seq, message.n, message.value) == (sent * STEPS, sent * STEPS, totals[i])
    return sent * (STEPS * SERIES + 3), seen["swaps"], seen["snapshots"]


RULES = '[[series]]\nmatch = "total"\nstep = "1d"\nsame_step = "sum"\nmodel = {}\n'
