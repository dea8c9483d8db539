"""A copy of one series, on which another thread can work while the engine goes on."""

from streamfc.engine.queries.views import SeriesView
from streamfc.engine.series.registry import Registry
from streamfc.engine.stored.archive import Archive
from streamfc.rules import Rule


class SeriesCopy:
    """Making one only copies memory. It includes the rest of its group."""

    def __init__(self, registry: Registry, name: str) -> None:
        table, index = registry.table, registry.table.index[name]
        with registry.inputs.to(index, 0):
            names = [name, *(table.names[row] for row in registry.inputs.dependencies.fellow_members(index))]
            self._name, self._exported = name, list(Archive(registry).export(names))

    def for_retracing(self) -> SeriesView:
        """Return the series with a horizon of 1, unless it is in a group. Its present forecast is lost."""
        registry = Registry([Rule()])
        Archive(registry).restore([self._exported])
        index = registry.table.index[self._name]
        rule, plan = registry.table.rule_of(index), registry.models.plan_of(index)
        if not rule.group:
            registry.set_rule(index, *registry.register([rule.with_horizon(1)]))
            registry.models.lay_out(index, plan)
        return SeriesView(registry, self._name)
