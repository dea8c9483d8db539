"""The user's mistakes, as distinct from ours."""

import sys
from importlib.util import find_spec


class UserError(ValueError):
    """Input, configuration or surroundings that the user can put right; the text names the cause."""


class NotFoundError(UserError):
    """No series has that name."""


class TooLargeError(UserError):
    """A request is over one of the limits."""


class AmbiguousError(UserError):
    """A file can be read in two ways; the text names the flag that settles it."""


def require(module: str, extra: str) -> None:
    """Say how to install an optional dependency that is missing."""
    if module not in sys.modules and find_spec(module) is None:
        raise UserError(
            f'this needs the {extra} extra: in the project\'s folder, run pip install ".[{extra}]"'
        )
