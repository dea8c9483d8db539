"""What a receiver of alerts and a receiver of problems share: its routing, its queue, and its record."""

from collections.abc import Callable

from streamfc._globs import matcher
from streamfc.config import Receiver
from streamfc.engine import Alert
from streamfc.notify.posting import Poster
from streamfc.notify.silences import Silences
from streamfc.notify.told import Told


class BaseNotifier:
    """`dashboard` gives the address that links lead to. `room` is for the alerts that wait, in bytes.

    `identity` is the receiver's in `told`.
    """

    def __init__(
        self,
        receiver: Receiver,
        silences: Silences,
        dashboard: Callable[[], str | None],
        room: int,
        told: Told,
        identity: str,
    ) -> None:
        self._receiver, self._silences, self._dashboard = receiver, silences, dashboard
        self._told, self._id = told, identity
        self._matches, self._is_manager = matcher(receiver.match), receiver.kind == "alertmanager"
        self.poster = Poster(receiver, room)

    def note_finished(self) -> None:
        while self.poster.finished:
            self._told.note_finished(self._id, *self.poster.finished.popleft())

    def stop(self) -> None:
        self.poster.stop()

    def close(self) -> None:
        self.poster.close()
        self.note_finished()

    def _post(self, alert: Alert, labels: dict[str, str] | None) -> None:
        self._told.note_queued(self._id, alert, labels)
        self.poster.put(alert)
        self.note_finished()  # In a flood, those that have been pushed out would pile up.

    def _is_routed(self, alert: Alert) -> bool:
        kinds = self._receiver.kinds
        return self._matches(alert["series"]) and (not kinds or alert["kind"] in kinds)
