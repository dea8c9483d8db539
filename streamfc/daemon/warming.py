"""Loading, or compiling, every kernel that a host's loop needs."""

from streamfc.daemon.bursts import warm_sender
from streamfc.engine import warm_up
from streamfc.wire.forecast_json import warm_encoder
from streamfc.wire.plain_lines import warm_scanner


def warm_host() -> None:
    warm_up()
    warm_encoder()
    warm_scanner()
    warm_sender()
