"""The exceptions for bad input. Any other exception is a fault of this package, or of the machine."""


class InputError(Exception):
    """The data, a file or an argument cannot be used. The message says why, and what to do.

    Each is also a `ValueError`, a `KeyError` or a `TypeError`.
    """


class InputValueError(InputError, ValueError):
    """A value cannot be used."""


class InputKeyError(InputError, KeyError):
    """A key names nothing."""


class InputTypeError(InputError, TypeError):
    """A value has the wrong type."""
