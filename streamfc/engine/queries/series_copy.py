"""A copy of one series, on which another thread can work while the engine goes on."""

from streamfc.engine.queries.views import SeriesView
from streamfc.engine.series.registry import Registry
from streamfc.engine.stored.archive import Archive
from streamfc.rules import Rule


class SeriesCopy:
    """Making one only copies memory. It includes the series that this one draws on."""

    def __init__(self, registry: Registry, name: str) -> None:
        names, table = [name], registry.table
        for each in names:
            names += (
                n
                for n in table.rule_of(table.index[each]).linked_names
                if n in table.index and n not in names
            )
        self._name, self._exported = name, list(Archive(registry).export(names))

    def for_retracing(self) -> SeriesView:
        """Return the series with a horizon of 1, unless it is linked. Its present forecast is lost."""
        registry = Registry([Rule()])
        Archive(registry).restore([self._exported])
        index = registry.table.index[self._name]
        rule, plan = registry.table.rule_of(index), registry.models.plan_of(index)
        if not rule.linked_names:
            registry.set_rule(index, *registry.register([rule.with_horizon(1)]))
            registry.models.lay_out(index, plan)
        return SeriesView(registry, self._name)
