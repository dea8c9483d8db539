"""A whole remote-write request as protobuf parses it. The daemon itself reads its series one at a time."""

from streamfc.wire.remote_write import MESSAGES, message_types

(WriteRequest,) = message_types(MESSAGES | {"WriteRequest": {"timeseries": "TimeSeries"}}, "WriteRequest")
