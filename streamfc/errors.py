"""The user's mistakes, as distinct from ours."""


class UserError(ValueError):
    """Input, configuration or surroundings that the user can put right; the text names the cause."""
