"""The errors topostore raises on purpose. Each message names the cause and the remedy."""

from topostore.spelling import spelled


class TopostoreError(Exception):
    """Base of every error that is no bug in topostore."""

    def __str__(self) -> str:
        """The message names options as flags, and each caller reads them in its own way."""
        is_text = len(self.args) == 1 and isinstance(self.args[0], str)
        return spelled(self.args[0] if is_text else super().__str__())


class InputError(TopostoreError, ValueError):
    """A file, option or argument cannot be used as given."""


class NotFoundError(TopostoreError, LookupError):
    """No such terrain, layer or id."""


class ConflictError(TopostoreError):
    """The store's present state forbids the change: a name is taken, or a terrain is in use."""


class LimitError(TopostoreError):
    """The work is beyond a documented limit, or beyond this machine's memory."""


class ServerError(TopostoreError):
    """PostgreSQL or PostGIS is missing, unreachable or unfit."""
