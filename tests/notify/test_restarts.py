"""What a receiver was told is kept, so that a restart leaves nothing open and repeats nothing."""

import json

from tests.daemons import AR1, wait_for
from tests.depth import slow
from tests.hooks import hook, still_open, told
from tests.notify.test_receivers import receiver, spike
from tests.prometheuses import serving


def test_those_that_were_named_are_resolved_though_others_are_now_worse_and_few_are_left(daemons):
    with hook() as (url, posts):
        daemon, names = daemons(AR1 + receiver("webhook", url)), [f"s{k}" for k in range(100)]
        daemon.observe(spike(*names))
        wait_for(lambda: told(daemon) == [True] * 6)
        daemon.observe([(name, None, 9) for name in names[10:95]] * 12 + [("s0", None, 900)])
        daemon.kill()
        daemon.start().observe([(name, None, 9) for name in names] * 24)
        wait_for(lambda: not still_open(posts["/"]) and not told(daemon))
    firing = [post["series"] for post in posts["/"] if post["state"] == "firing" and "count" not in post]
    assert sorted(firing) == names[95:]


def test_what_a_receiver_missed_while_it_was_down_follows_a_restart(daemons):
    posts, status = [], [200]

    def answer(_, body):
        posts.extend([json.loads(body)] * ((code := status[0]) == 200))
        return code, b""

    with serving(answer) as url:
        daemon = daemons(AR1 + receiver("webhook", url))
        daemon.observe(spike("ends", "deleted", "stays"))
        wait_for(lambda: told(daemon) == [True] * 3)
        status[0] = 503
        daemon.observe([("ends", None, 9)] * 12 + spike("new"))
        daemon.ask({"op": "delete", "series": ["deleted"]})
        daemon.kill()
        status[0] = 200
        daemon.start()
        wait_for(lambda: still_open(posts) == {"stays", "new"})
    assert len(posts) == 6


def test_a_resolution_that_was_refused_is_still_owed(daemons):
    posts, statuses = [], iter([200, 401, 200])

    def answer(_, body):
        posts.append(json.loads(body)["state"])
        return next(statuses), b""

    with serving(answer) as url:
        daemon = daemons(AR1 + receiver("webhook", url))
        daemon.observe(spike("s"))
        wait_for(lambda: told(daemon) == [True])
        daemon.observe([("s", None, 9)] * 12)
        wait_for(lambda: "HTTP 401" in daemon.log.read_text())
        daemon.stop()
        daemon.start()
        wait_for(lambda: not told(daemon))
    assert posts == ["firing", "resolved", "resolved"]


@slow
def test_a_clean_stop_repeats_nothing_in_any_chat(daemons):
    with hook() as (url, posts):
        daemon = daemons(AR1 + "".join(receiver("slack", f"{url}/{k}") for k in "abc"))
        daemon.observe(spike(*"stuvwxyz"))
        wait_for(lambda: posts)
        daemon.stop()
        daemon.start()
        wait_for(lambda: told(daemon) == [True] * 24)
    assert [*map(len, posts.values())] == [8] * 3
