"""A copy of one series, on which another thread can work while the engine goes on."""

from streamfc.engine.engine import Engine
from streamfc.engine.population import Population
from streamfc.engine.stored.archive import Archive
from streamfc.engine.views import SeriesView
from streamfc.rules import Rule


class Excerpt:
    """Making one only copies memory. It includes the series that this one draws on."""

    def __init__(self, engine: Engine, name: str) -> None:
        names = [name]
        for each in names:
            names += (
                n for n in engine.series(each).rule.linked_names if n in engine.names and n not in names
            )
        self._name, self._exported = name, list(engine.archive.export(names))

    def for_retracing(self) -> SeriesView:
        """Return the series with a horizon of 1, unless it is linked. Its present forecast is lost."""
        population = Population([Rule()])
        Archive(population).restore([self._exported])
        index = population.table.index[self._name]
        rule, plan = population.table.rule_of(index), population.models.plan_of(index)
        if not rule.linked_names:
            population.set_rule(index, *population.register([rule.with_horizon(1)]))
            population.models.lay_out(index, plan)
        return SeriesView(population, self._name)
