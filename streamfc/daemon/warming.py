"""Loading, or compiling, the kernels that every host's loop needs."""

from streamfc.engine import warm_up
from streamfc.wire.forecast_json import warm_encoder
from streamfc.wire.plain_lines import warm_scanner


def warm_host() -> None:
    warm_up()
    warm_encoder()
    warm_scanner()
