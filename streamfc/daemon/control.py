"""The control socket."""

from collections.abc import Callable, Container
from concurrent.futures import Future
from functools import partial

import zmq

from streamfc._schema import unknown
from streamfc.daemon.mailbox import BusyError
from streamfc.daemon.operations import OPERATIONS, ObserveOperation, Operation, Reply
from streamfc.daemon.replies import Replies
from streamfc.daemon.sink import ObservationSink
from streamfc.daemon.sockets import Sockets, sender_of, waiting
from streamfc.daemon.tasks import Answer
from streamfc.errors import UserError
from streamfc.store.store import UnwritableError
from streamfc.wire.collector import Collector
from streamfc.wire.frames import ARROW_MARK, read_arrow
from streamfc.wire.json_input import parse_json

# A turn takes no more than this, so that no socket starves the others.
REQUESTS_A_TURN, BYTES_A_TURN = 16, 1 << 18


def parse_request(frame: bytes, roles: Container[str]) -> Operation:
    request = parse_json(frame)
    if not isinstance(request, dict) or not isinstance(request.get("op"), str):
        raise UserError(f"a request is a JSON object whose op is one of: {', '.join(OPERATIONS)}")
    if request["op"] not in OPERATIONS:
        raise UserError(unknown("op", request["op"], OPERATIONS))
    kind = OPERATIONS[request["op"]]
    if kind.role not in roles:
        raise UserError(f"{request['op']} needs a key with the {kind.role} role")
    return kind.parse(request)


class ControlServer:
    def __init__(
        self, sockets: Sockets, sink: ObservationSink, run: Callable[[Operation], Reply | Answer]
    ) -> None:
        """`run` serves every operation but `observe`."""
        self._socket, self._access, self._sink = sockets.control, sockets.access, sink
        self._run, self._bounded_sender, self.replies = run, sockets.replying, Replies(sockets.replying)

    def read(self) -> None:
        service, size = self._sink, 0
        for _ in range(REQUESTS_A_TURN):
            if size > BYTES_A_TURN or not (frames := waiting(self._socket)):
                return
            *envelope, body = frames
            size += len(body)
            self._bounded_sender.note_peer(body)
            send, (reply, changes) = self.replies.expect(envelope), self._answer(body)
            if isinstance(reply, Future):
                reply.add_done_callback(partial(_send_later, send))
            elif changes:
                service.when_durable(partial(_send, send, reply))
            else:
                send(reply)

    def _answer(self, frame: zmq.Frame) -> tuple[Reply | Answer, bool]:
        quotas = self._sink.quotas
        try:
            if len(frame) > quotas.frame_bytes:
                raise UserError(quotas.explain_frame(len(frame)))
            roles = self._access.roles_of(frame)
            if frame.bytes.startswith(ARROW_MARK) and ObserveOperation.role in roles:
                return {"ok": True, **self._observe_arrow(frame)}, True
            operation = parse_request(frame.bytes, roles)
            reply = (
                operation.take(self._sink, _source_of(frame))
                if isinstance(operation, ObserveOperation)
                else self._run(operation)
            )
            return reply if isinstance(reply, Future) else {"ok": True, **reply}, operation.role != "read"
        except UserError as error:
            return {"ok": False, "error": str(error)}, False
        except (UnwritableError, BusyError) as error:
            return _try_again(str(error)), False

    def _observe_arrow(self, frame: zmq.Frame) -> Reply:
        """The other fields of `observe` are in the schema's metadata."""
        collected = Collector(self._sink.quotas.batch)
        fields = {
            key: value
            for key, value in read_arrow(frame.bytes, collected).items()
            if key in ObserveOperation.model_fields
        }
        collected.note_source(0, _source_of(frame))
        return ObserveOperation.parse({**fields, "op": "observe", "observations": []}).submit(
            collected, self._sink
        )


def _source_of(frame: zmq.Frame) -> dict[str, str]:
    return {"socket": "control", **sender_of(frame)}


def _send(send: Callable[[Reply], None], reply: Reply, failure: str) -> None:
    send(_try_again(failure) if failure else reply)


def _send_later(send: Callable[[Reply], None], answer: Answer) -> None:
    if isinstance(error := answer.exception(), BusyError):
        send(_try_again(str(error)))
    else:
        send({"ok": False, "error": str(error)} if error else {"ok": True, **answer.result()})


def _try_again(reason: str) -> Reply:
    return {"ok": False, "error": reason, "retry": True}
