"""The one error that a user is meant to read."""


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the cause and the way out."""
