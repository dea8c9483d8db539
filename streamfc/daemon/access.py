"""Who may connect, and to do what."""

import zmq
from zmq.utils import z85

from streamfc.config import Role, Security
from streamfc.keys import public_key, read_key
from streamfc.logs import LimitedLog

# Any of these roles admits a key to the socket. On the control socket, each operation names its own.
_SOCKET_ROLES = {"ingest": {"feed"}, "publish": {"read"}, "control": {"feed", "read"}}
ALL_ROLES: frozenset[Role] = frozenset({"feed", "read", "admin"})


class Access:
    """Answers ZeroMQ's authentication requests. Without that, CURVE would admit any client key."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], security: Security) -> None:
        self._secret = read_key(security.secret_key_file) if security.secret_key_file else None
        self.allow(security)
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        self.refused = 0
        self._log_refusal = LimitedLog("connection refused")

    def allow(self, security: Security) -> None:
        roles: dict[str, frozenset[Role]] = {}
        for client in security.clients:
            key = public_key(client.key).decode()
            roles[key] = ALL_ROLES if client.role == "admin" else roles.get(key, frozenset()) | {client.role}
        self._roles = roles

    def protect(self, socket: zmq.Socket[bytes], name: str) -> None:
        if self._secret:
            socket.curve_secretkey, socket.curve_server, socket.zap_domain = self._secret, True, name.encode()

    def roles_of(self, frame: zmq.Frame) -> frozenset[Role]:
        return self._roles.get(str(frame.get("User-Id")), frozenset()) if self._secret else ALL_ROLES

    def answer(self) -> None:
        version, request, domain, address, _, _, *credentials = self.socket.recv_multipart()
        key = z85.encode(credentials[0]) if credentials else b""
        if self._roles.get(key.decode(), frozenset()) & _SOCKET_ROLES.get(domain.decode(), set()):
            self.socket.send_multipart([version, request, b"200", b"OK", key, b""])
            return
        self.refused += 1
        self._log_refusal(socket=domain.decode(), address=address.decode(), public_key=key.decode())
        self.socket.send_multipart([version, request, b"400", b"this key is not allowed here", b"", b""])
