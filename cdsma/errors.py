"""The two kinds of failure that are shown to users without a traceback."""


class InputError(ValueError):
    """A file, an option or the machine cannot be used. The message names the cause and the fix."""


class RunError(RuntimeError):
    """A run started and could not finish. The message names the cause."""
