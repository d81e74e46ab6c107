"""The errors that bad input raises. The command line prints each as one message."""

import warnings


class VqframeError(ValueError):
    """Input that cannot be used. The message names the cause."""


class ModelError(VqframeError):
    """A model that is damaged, unsupported or not a valid integer graph."""


class StreamError(VqframeError):
    """A .vqf stream that is damaged, cut short, unsupported or made with another model."""


class VqframeWarning(UserWarning):
    """Input that was used, but with something dropped or assumed."""


def warn(message: str) -> None:
    warnings.warn(message, VqframeWarning, stacklevel=3)
