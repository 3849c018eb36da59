"""The ways in which a job ends early. Each message is written for the user."""


class InputError(ValueError):
    """The settings, a data file or the launch are wrong; nothing was computed."""


class RunError(RuntimeError):
    """The job failed after it had started."""


class Stopped(Exception):
    """The job was asked to stop, and can be resumed. The message says what asked."""
