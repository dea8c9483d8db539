"""Running readings through the trees, with the work in between that only Python can do."""

import math
from typing import NamedTuple

import numpy as np

from streamfc._compiled import in_python
from streamfc._times import iso_time
from streamfc._types import Ints, Records
from streamfc.engine.batch import OBSERVATION
from streamfc.engine.derived import steps
from streamfc.engine.derived.forest import Forest, Leap, Tree
from streamfc.engine.derived.state import TICKS
from streamfc.engine.derived.steps import LEAPS, PASSES_LEAPS, SHOWS_WRONG_CLOCK, Given, Progress, Work

GIVEN_AT_ONCE = 1024
# A leap is believed once most members have made it; or once those that have are this many steps on, or
# have sent so many readings more, unless the wall clock is against them.
STEPS_ALONE, MOST_LEAPS = 3, 10_000


class Refusal(NamedTuple):
    item: int  # or -1 for a reading that came earlier
    member: int
    kind: str
    reason: str


class Feeding:
    """What one batch brings about."""

    def __init__(self, forest: Forest, now: float) -> None:
        self._forest, self._now = forest, now
        self._given, self.refusals, self.held = list[Records](), list[Refusal](), list[int]()

    @property
    def given(self) -> Records:
        return np.concatenate(self._given) if self._given else np.zeros(0, Given.dtype)

    def take(self, observations: Records, places: Ints, members: Ints, after: int | None = None) -> None:
        """Readings that were held are taken `after` the item that has let them go."""
        fates = self._run(observations, places, members, after, is_last=False)
        for item in np.flatnonzero(fates == steps.TOO_LATE).tolist():
            output, time = (
                self._forest.output(self._tree_of(members[item])),
                observations["time"][places[item]],
            )
            reason = f"time {iso_time(time)} is over {output.lateness} steps behind the other members"
            self.refusals.append(Refusal(item if after is None else -1, members[item], "late", reason))

    def finish(self, members: Ints) -> None:
        """Publish the steps that are still open in these members' trees."""
        for tree in map(self._tree_of, members.tolist()):
            self._release(tree, 0)
        self._run(np.zeros(0, OBSERVATION), members, members, 0, is_last=True)

    def _run(
        self, observations: Records, places: Ints, members: Ints, after: int | None, is_last: bool
    ) -> Ints:
        t, at, room = self._forest.arrays, np.zeros(1, Progress.dtype), GIVEN_AT_ONCE
        fates, progress = np.zeros(len(members), np.int64), Progress(at[0])
        while progress.item < 2 * len(members):
            steps.take(
                t,
                work := Work(observations, places, members, fates, np.empty(room, Given.dtype), at),
                self._now,
                is_last,
            )
            self._given.append(given := work.given[: progress.given].copy())
            item = progress.item - 1
            if after is not None:
                given["item"] = after
            if progress.fate == steps.NO_ROOM and not progress.given:
                room *= 2
            elif progress.fate == SHOWS_WRONG_CLOCK:
                self._release(tree := self._tree_of(members[item]), item)
                self._forest.forget_readings(tree)
                progress.item = item
            elif progress.fate == PASSES_LEAPS:
                self._pass(self._tree_of(members[item]), item if after is None else after)
            elif progress.fate == LEAPS:
                time, value, _, flags = observations[places[item]].tolist()
                self.held += [item] * (after is None)
                self._hold(Leap(int(members[item]), time, value, flags), item if after is None else after)
        return fates

    def _tree_of(self, member: int) -> Tree:
        t = self._forest.arrays
        return self._forest.by_row[t.outputs["row"].item(t.members["output"].item(member))]

    def _hold(self, leap: Leap, item: int) -> None:
        tree = self._tree_of(leap.member)
        output = self._forest.output(tree)
        tree.leaps.append(leap)
        tree.leapers.add(leap.member)
        output.has_leaps = True
        by_most = 2 * len(tree.leapers) > output.expected and len(tree.leaps) > 1
        more = len(tree.leaps) - len(tree.leapers)
        goes_on = more > MOST_LEAPS or (
            more > 1 and leap.time - tree.leaps[0].time >= STEPS_ALONE * output.step
        )
        if goes_on and not by_most and in_python(steps.is_in_future)(output, leap.time, self._now):
            if more > MOST_LEAPS:
                self._release(tree, item)
        elif by_most or goes_on:
            output.believed = round(min(each.time for each in tree.leaps) / output.step * TICKS)
            self._release(tree, item, math.inf)

    def _pass(self, tree: Tree, item: int) -> None:
        """The feed has gone on from where it was. It may have come near enough."""
        output = self._forest.output(tree)
        self._release(tree, item, (output.newest / TICKS + output.lateness + 2) * output.step)

    def _release(self, tree: Tree, item: int, until: float = -math.inf) -> None:
        """Take the held readings that lie before this time, and refuse the others."""
        leaps, tree.leaps, tree.leapers = sorted(tree.leaps, key=lambda leap: leap.time), [], set()
        self._forest.output(tree).has_leaps = False
        for leap in (leap for leap in leaps if leap.time >= until):
            reason = (
                f"time {iso_time(leap.time)} is far ahead of the other members, and nothing bore that out"
            )
            self.refusals.append(Refusal(-1, leap.member, "time", reason))
        if taken := [leap for leap in leaps if leap.time < until]:
            observations = np.array([(x.time, x.value, 0, x.flags) for x in taken], OBSERVATION)
            self.take(observations, np.arange(len(taken)), np.array([x.member for x in taken]), item)
