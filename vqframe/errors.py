"""The errors that bad input raises. The command line prints each as one message."""


class VqframeError(ValueError):
    """Input that cannot be used. The message names the cause."""


class ModelError(VqframeError):
    """A model that is damaged, unsupported or not a valid integer graph."""
