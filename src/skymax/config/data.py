"""The config's `data` section. docs/configuration.md explains each key."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from skymax.config.base import Files, Name, Real, Section, Whole
from skymax.physics.network import Detector


class DataConfig(Section):
    """The recorded strain to search, and how it is conditioned, filtered and ranked."""

    strain: dict[Detector, Files] = {}
    channels: dict[Detector, str] = {}
    psd: Literal["estimate", "configured"] = "estimate"
    psd_segment: Real = Field(4.0, ge=1, le=64)
    gate_threshold: Real = Field(50.0, ge=5)
    single_threshold: Real = Field(4.5, ge=3.5, le=1000)
    highest_threshold: Real = Field(6.0, ge=3.5, le=1000)
    chisq_bins: Whole = Field(16, ge=2, le=256)
    ranking: Name = "reweighted"  # `formats.config` checks it against the registry
    prior: Literal["population", "even"] = "population"
    single_time: bool = False
    signal_rate: Real | None = Field(None, ge=1e-6, le=1e8)
    slide_events: Whole = Field(100, ge=10, le=1_000_000)
    quality_category: Whole = Field(2, ge=0, le=3)
    segments: dict[Detector, Files] = {}
    vetoes: dict[Detector, Files] = {}
    gates: dict[Detector, Files] = {}
    bank_slices: Whole = Field(1, ge=1, le=5000)
    injections: Whole = Field(0, ge=0, le=1_000_000)
    injection_file: str | None = None

    @model_validator(mode="after")
    def _has_one_kind_of_injections(self) -> Self:
        if self.injections and self.injection_file:
            raise ValueError("injections and injection_file each choose the signals; give one of them")
        return self

    @property
    def has_injections(self) -> bool:
        return bool(self.injections or self.injection_file)

    @property
    def chooses_threshold(self) -> bool:
        """Whether the search may raise the triggers' threshold above `single_threshold`."""
        return self.highest_threshold > self.single_threshold

    def files(self, detector: Any, key: str = "strain") -> list[str]:
        """A detector's files under `key`: "strain", "segments", "vetoes" or "gates". There may be none."""
        names = getattr(self, key).get(detector, [])
        return [names] if isinstance(names, str) else names
