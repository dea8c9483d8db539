"""A daemon's service in process, with no sockets and no workers."""

import json

from streamfc.daemon.erasing import Eraser
from streamfc.daemon.publisher import Publisher
from streamfc.daemon.service import Service
from streamfc.engine import Engine
from streamfc.fitting.refit import refit
from streamfc.outlook import look
from streamfc.quotas import Quotas
from streamfc.rules import Rule
from streamfc.store.alert_log import AlertLog
from streamfc.wire.collector import Collector


class Recorder(Publisher):
    def __init__(self):
        super().__init__()
        self.messages = []

    def deliver(self, kind, series, body):
        self.messages.append((kind, series, body))

    def of_kind(self, wanted):
        return [json.loads(body) for kind, _, body in self.messages if kind == wanted]


def service_for(limits=None, **rule):
    return Service(Engine([Rule.parse(rule)]), Recorder(), limits or Quotas(), AlertLog.in_memory())


def collected(observations):
    collector = Collector()
    for position, (series, time, value) in enumerate(observations):
        collector.add(position, series, time, value)
    return collector


def reload(service, rules):
    service.set_rules(rules)
    while service.unchecked:
        service.retune_some()


def erase(service):
    eraser = Eraser(service)
    while eraser.is_busy:
        eraser.step()


def work(service):
    """Do every fit and outlook that is due."""
    while job := service.engine.jobs.take_fit():
        service.apply_result(refit(job))
    while past := service.engine.jobs.take_outlook():
        service.apply_result(look(past))
