"""Bounds checks, which are compiled in only when STREAMFC_CHECK_BOUNDS=1."""

import os
from typing import Any

CHECKED = os.environ.get("STREAMFC_CHECK_BOUNDS", "0") not in ("", "0")


def require_within(context: Any, builder: Any, number: Any, end: Any, what: str) -> None:
    """Emit code that raises `IndexError`, naming the kernel, unless 0 ≤ number ≤ end."""
    if CHECKED:
        outside = builder.or_(
            builder.icmp_signed("<", number, end.type(0)), builder.icmp_signed(">", number, end)
        )
        with builder.if_then(outside, likely=False):
            kernel = builder.module.name.partition("$")[0]
            context.call_conv.return_user_exc(builder, IndexError, (f"{what} is out of bounds in {kernel}",))
