"""The one exception that users are meant to see."""


class DuoluxError(ValueError):
    """Bad input, in one line that names the thing, the cause and the remedy."""
