"""Taking a past period out of what series have learned, a few series at a time."""

from streamfc.daemon.service import Service
from streamfc.notify.silences import Silence

# A turn looks at this many names, and acts on no more than so many.
NAMES_A_TURN, ERASED_A_TURN = 2000, 8


class Eraser:
    """Erasing twice does no harm, so after a restart it simply begins again."""

    def __init__(self, service: Service) -> None:
        self._service, self._names = service, list[str]()
        self._silence: Silence | None = None

    @property
    def is_busy(self) -> bool:
        return any(silence.erasing for silence in self._service.silences)

    def start_again(self) -> None:
        """Series have come from another worker, which may not have erased them yet."""
        self._service.silences.erase_again()
        self._silence = None

    def step(self) -> None:
        service = self._service
        if self._silence is None:
            self._silence = next(silence for silence in service.silences if silence.erasing)
            self._names = list(service.engine.names)
        silence, some, chosen, looked = self._silence, self._names[-NAMES_A_TURN:], list[str](), 0
        while some and len(chosen) < ERASED_A_TURN:
            name, looked = some.pop(), looked + 1
            chosen += [name] * (name in service.engine.names and service.silences.selects(silence, name))
        service.silences.note_removed(silence.id, service.erase(chosen, silence.start, silence.end))
        del self._names[len(self._names) - looked :]
        if not self._names:
            service.silences.note_erased(silence.id)
            self._silence = None
