"""The errors that skymax raises on purpose. The command prints them as one line."""


class SkymaxError(Exception):
    """A request that cannot be met. The message names the cause."""


class InputError(SkymaxError, ValueError):
    """A file, setting or argument is wrong."""


class WaveformError(SkymaxError):
    """A waveform cannot be made."""
