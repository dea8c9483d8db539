"""The user's mistakes, as distinct from ours."""

import errno
import sys
from importlib.util import find_spec


class UserError(ValueError):
    """Input, configuration or surroundings that the user can put right; the text names the cause."""


class NotFoundError(UserError):
    """No series has that name."""


class TooLargeError(UserError):
    """A request is over one of the limits."""


class PassingError(UserError):
    """A fault that may pass by itself, such as a busy port or a full disk, so a restart is worth trying."""


class AmbiguousError(UserError):
    """A file can be read in two ways; the text names the flag that settles it."""


_PASSING = {
    errno.EADDRINUSE,
    errno.EADDRNOTAVAIL,
    errno.ENODEV,
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EFBIG,
    errno.EIO,
}
_PASSING |= {errno.EMFILE, errno.ENFILE, errno.ENOMEM}


def kind_for(number: int | None) -> type[UserError]:
    """Return the kind of error that an `errno` calls for."""
    return PassingError if number in _PASSING else UserError


def require(module: str, extra: str) -> None:
    """Say how to install an optional dependency that is missing."""
    if module not in sys.modules and find_spec(module) is None:
        raise UserError(
            f'this needs the {extra} extra: in the project\'s folder, run pip install ".[{extra}]"'
        )
