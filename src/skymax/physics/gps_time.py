"""GPS times as UTC, and as the names of events."""

import datetime

_EPOCH = datetime.datetime(1980, 1, 6)
_LATEST_GPS = 2**31 - 1  # that LAL takes


def utc(gps: float) -> datetime.datetime:
    """Return the UTC date and time of a GPS time. A leap second reads as the second before it."""
    import lal

    leap_seconds = lal.GPSLeapSeconds(int(min(max(gps, 0), _LATEST_GPS)))
    return _EPOCH + datetime.timedelta(seconds=gps - leap_seconds)


def event_name(gps: float) -> str:
    """Return the name that the catalogues give a candidate at this time, such as GW150914_095045."""
    return f"GW{utc(gps):%y%m%d_%H%M%S}"
