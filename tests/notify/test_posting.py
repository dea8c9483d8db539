"""Posting to receivers that are slow, refuse, or need a form of their own."""

import json
import ssl
import time
from contextlib import closing, contextmanager
from email.utils import formatdate
from itertools import pairwise

import pytest

from streamfc.config import Receiver
from streamfc.endpoints import explain_certificate
from streamfc.notify import posting
from streamfc.notify.formats import described
from tests.daemons import AR1, wait_for
from tests.notify.test_receivers import receiver, spike
from tests.prometheuses import serving

SECRET = "0123456789abcdefghij"


def alert(series="s", state="firing"):
    fields = {"series": series, "kind": "anomaly", "state": state, "since": 60.0, "summary": "saw 20"}
    return described(fields, "warning", "https://forecasts.example/", None)


@contextmanager
def poster_to(kind, *answers):
    """Yield a poster, and the time and the body of each post. Those beyond `answers` are taken."""
    posts, left = [], iter(answers)

    def answer(_, body):
        posts.append((time.monotonic(), json.loads(body)))
        return next(left, (200, b""))

    with serving(answer) as url:
        settings = Receiver.parse({"kind": kind, "url": f"{url}/{SECRET}"})
        with closing(posting.Poster(settings, 1 << 20)) as poster:
            yield poster, posts


@pytest.mark.parametrize("is_date", [False, True])
def test_a_receiver_is_given_the_time_that_it_asks_for_and_that_costs_no_patience(monkeypatch, is_date):
    monkeypatch.setattr(posting, "FIRST_WAIT", 0.01)
    monkeypatch.setattr(posting.Poster._deliver, "__defaults__", (0.001,))
    began, wait = time.monotonic(), formatdate(time.time() + 3, usegmt=True) if is_date else "1"
    with poster_to("webhook", (429, b"", ("Retry-After", wait))) as (poster, posts):
        poster.put(alert())
        wait_for(lambda: poster.finished)
    assert (poster.sent, len(posts), posts[-1][0] - began >= 1) == (1, 2, True)


def test_a_chat_gets_a_post_a_second():
    with poster_to("slack") as (poster, posts):
        for name in "abc":
            poster.put(alert(name))
        wait_for(lambda: poster.sent == 3)
    assert min(b[0] - a[0] for a, b in pairwise(posts)) >= 1


def test_a_refusal_is_logged_in_the_receivers_words_but_without_its_secret(daemons):
    with serving(lambda request, _: (404, f"channel_not_found at {request.path}".encode())) as url:
        daemon = daemons(AR1 + receiver("slack", f"{url}/{SECRET}"))
        daemon.observe(spike("s"))
        wait_for(lambda: "HTTP 404: channel_not_found" in daemon.log.read_text())
    assert SECRET not in daemon.log.read_text()


def test_alertmanager_is_sent_a_resolution_again_unless_the_alert_is_back(monkeypatch):
    monkeypatch.setattr(posting, "REPEAT_EVERY", 0.05)
    with poster_to("alertmanager") as (poster, posts):

        def ends(series):
            return [
                each["endsAt"] for _, post in posts for each in post if each["labels"]["series"] == series
            ]

        for series, state in (("back", "resolved"), ("back", "firing"), ("gone", "resolved")):
            poster.put(alert(series, state))
        wait_for(lambda: len(ends("gone")) == 1 + posting.REPEATS)
    assert (len(set(ends("gone"))), ends("back")[-1] > ends("gone")[0]) == (1, True)


def test_an_old_alertmanager_gets_labels_under_names_that_it_takes():
    with poster_to("alertmanager", (400, b'"invalid label set: invalid name \\"a.b\\""')) as (poster, posts):
        poster.put(alert('m{a.b="1"}'))
        wait_for(lambda: poster.sent)
    assert [{"a.b", "a_b"} & post[0]["labels"].keys() for _, post in posts] == [{"a.b"}, {"a_b"}]


def test_teams_gets_a_card_in_which_a_name_is_plain_text():
    with poster_to("teams", (202, b"")) as (poster, posts):
        poster.put(alert("[x](http://y)"))
        wait_for(lambda: poster.sent)
    (attachment,) = posts[0][1]["attachments"]
    card, run = attachment["content"], {"type": "TextRun", "text": "[x](http://y) anomaly (warning): saw 20"}
    assert (attachment["contentType"], card["type"]) == (
        "application/vnd.microsoft.card.adaptive",
        "AdaptiveCard",
    )
    assert card["body"] == [{"type": "RichTextBlock", "inlines": [run]}]
    assert card["actions"][0]["url"].startswith("https://forecasts.example/#series=")


def test_an_authority_without_a_key_usage_is_explained():
    error = ssl.SSLCertVerificationError()
    error.verify_message = "CA cert does not include key usage extension"
    assert "from version 3.13 on: make the authority's certificate with keyUsage" in explain_certificate(
        error
    )
