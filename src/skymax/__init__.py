"""What a gravitational-wave search gains from precessing-spin templates."""

__version__ = "0.1.0"
