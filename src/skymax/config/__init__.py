"""A study's config, as its user writes it, and its validation. docs/configuration.md explains each key."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from skymax.config.base import Name, Real, Section, Whole, Word
from skymax.config.data import DataConfig
from skymax.config.spaces import SpaceConfig
from skymax.physics.network import KNOWN_DETECTORS, LEAST_DETECTORS, PAPER_NETWORK, Detector, Network
from skymax.physics.noise_curve import DEFAULT_CURVE
from skymax.physics.parameters import YEAR_S, Array

# Templates are made once for this much simulated noise (s). That spreads their cost, and bounds the memory.
SIMULATED_GROUP_S = 16384
LOST_TRIGGERS = 0.01  # the share of triggers that the filter may lose, unless a config says otherwise
# Whatever `background.highest_far` says, slides are counted up to `_ROOM_FOR_THRESHOLDS` times the rates of
# the thresholds, and until they hold about `_FEWEST_COUNTED` events.
_ROOM_FOR_THRESHOLDS, _FEWEST_COUNTED = 5, 1000


class Curve(Section):
    """A LAL curve's name or a file, as a PSD or as an ASD."""

    psd: str | None = None
    asd: str | None = None

    @model_validator(mode="after")
    def _not_both(self) -> Self:
        if self.psd and self.asd:
            raise ValueError("give psd or asd, not both")
        return self


class NoiseConfig(Curve):
    """The noise curve of every detector that `detectors` gives no other, and the band in Hz."""

    detectors: dict[Detector, Curve] = {}
    f_lower: Real = Field(30.0, ge=3, le=200)
    f_upper: Real = Field(1024.0, ge=256, le=4096)

    def source(self, detector: str) -> tuple[str, bool]:
        """The curve's name or file for `detector`, and whether it is an ASD."""
        curve = next((c for name, c in self.detectors.items() if name == detector and (c.psd or c.asd)), self)
        return curve.asd or curve.psd or DEFAULT_CURVE, curve.asd is not None


class BackgroundConfig(Section):
    """A study's noise, triggers and time slides. Durations, windows and steps are in seconds."""

    source: Literal["simulated", "data"] = "simulated"
    chunks: Whole = Field(4, ge=1, le=100_000)
    chunk_duration: Whole = Field(256, ge=16, le=8192)
    chunks_per_job: Whole = Field(1, ge=1, le=1000)
    single_threshold: Real = Field(5.0, ge=3.5, le=1000)
    trigger_window: Real = Field(1.0, ge=0.25, le=8)
    lost_triggers: Real = Field(LOST_TRIGGERS, ge=1e-4, le=0.2)
    timing_allowance: Real = Field(0.005, ge=0, le=0.1)
    slide_step: Real = Field(0.1, gt=0, le=1000)
    cluster_window: Real = Field(1.0, ge=0, le=10)
    max_coincidences: Whole = Field(4_000_000, ge=1000, le=20_000_000)
    highest_far: Real | None = Field(None, ge=1e-12, le=1e7)

    @model_validator(mode="after")
    def _has_slides(self) -> Self:
        if 2 * self.slide_step > self.chunks * self.chunk_duration:
            raise ValueError("slide_step must be at most half of chunks × chunk_duration")
        return self


class ThresholdsConfig(Section):
    """The false-alarm rates, per year, at which thresholds are set, and how those are estimated."""

    aligned_search_far: Real = Field(0.01, ge=1e-12, le=1e7)
    sub_search_far: Real = Field(0.005, ge=1e-12, le=1e7)
    estimate: Literal["auto", "counted", "extrapolated", "predicted", "sampled"] = "auto"
    draws: Whole = Field(400, ge=20, le=1_000_000)
    neighbours: Whole = Field(600, ge=1, le=100_000)
    min_independent_events: Real = Field(10.0, ge=1)
    confidence: Real = Field(0.9, ge=0.5, le=0.999)


class SensitivityConfig(Section):
    """How signals are weighted in averages, and how the maps are binned."""

    weight_exponent: Real = Field(-5 / 6, ge=-10, le=10)
    angle_frequency: Real = Field(100.0, ge=3, le=1000)
    mass_bins: Whole = Field(10, ge=1, le=100)
    angle_bins: Whole = Field(12, ge=1, le=100)
    min_count: Whole = Field(20, ge=1)


class InjectionCheckConfig(Section):
    """How many signals a study puts through the real filter, to check its use of fitting factors."""

    count: Whole = Field(0, ge=0, le=100_000)


class ClusterConfig(Section):
    """A cluster's accounts, and factors on the memory and the time that each job asks for."""

    account: Word | None = None
    partition: Word | None = None
    accounting_group: Word | None = None
    accounting_user: Word | None = None
    memory_scale: Real = Field(1.0, gt=0, le=100)
    time_scale: Real = Field(1.0, gt=0, le=100)


class Config(Section):
    """A whole config, checked, and with its defaults filled in."""

    seed: Whole = Field(1, ge=0, lt=2**63)
    detectors: list[Detector] | None = None
    noise: NoiseConfig = NoiseConfig()
    spaces: dict[Name, SpaceConfig]
    max_waveform_failures: Real = Field(0.01, ge=0, le=1)
    background: BackgroundConfig = BackgroundConfig()
    thresholds: ThresholdsConfig = ThresholdsConfig()
    sensitivity: SensitivityConfig = SensitivityConfig()
    injection_check: InjectionCheckConfig = InjectionCheckConfig()
    data: DataConfig = DataConfig()
    cluster: ClusterConfig = ClusterConfig()

    @property
    def network(self) -> Network:
        return Network(tuple(self.detectors)) if self.detectors else PAPER_NETWORK

    def network_of(self, names: Iterable[str]) -> Network:
        """The network of the detectors `names`, in the order of the config's network."""
        return Network(tuple(sorted(names, key=(*self.network.detectors, *KNOWN_DETECTORS).index)))

    def observers(self, space: str) -> tuple[str, ...]:
        """The detectors in which a space's signals are weighed.

        The paper lets one detector stand for both. That holds unless the config names its `detectors`, or has
        a population with redshift.
        """
        is_the_papers = self.detectors is None and not self.spaces[space].population.is_cosmological
        return self.network.detectors[:1] if is_the_papers else self.network.detectors

    def in_network(self) -> Self:
        """A copy that names its `detectors`, so that all of them are among the `observers`."""
        return self.model_copy(update={"detectors": list(self.network.detectors)})

    @property
    def counted_far(self) -> float | None:
        """The false alarms a year up to which a study counts its slides, or None if it counts them all."""
        background, thresholds = self.background, self.thresholds
        if background.highest_far is None:
            return None
        years = (background.chunks * background.chunk_duration) ** 2 / background.slide_step / YEAR_S
        needed = _ROOM_FOR_THRESHOLDS * max(thresholds.aligned_search_far, thresholds.sub_search_far)
        return max(background.highest_far, needed, _FEWEST_COUNTED / years)

    @property
    def coincidence_windows(self) -> Array:
        """The greatest delay (s) of a coincidence between each pair of detectors: (detector, detector)."""
        return self.network.windows(self.background.timing_allowance)

    @model_validator(mode="after")
    def _fits_the_network(self) -> Self:
        names, recorded, background = self.network.detectors, self.data.strain, self.background
        if self.detectors is not None and not LEAST_DETECTORS <= len(self.detectors) == len(set(names)):
            raise ValueError("detectors: name two or more, each once")
        if background.source == "data" and set(recorded) != set(names):
            raise ValueError(
                f"with background.source: data, data.strain needs files for exactly {self.network}"
            )
        curves = [name for name, curve in self.noise.detectors.items() if curve.psd or curve.asd]
        if unused := [name for name in curves if name not in (*names, *recorded)]:
            raise ValueError(f"noise.detectors has a curve for {unused[0]}, which `detectors` does not name")
        # A slide must move a true coincidence out of its window, both in a study's network and in that of the
        # recorded strain.
        networks = (self.network, self.network_of(recorded or names))
        least = 2 * max(network.windows(background.timing_allowance).max() for network in networks)
        if background.slide_step <= least:
            raise ValueError(f"background.slide_step must exceed twice the coincidence window, {least:.4f} s")
        return self

    @field_validator("spaces")
    @classmethod
    def _usable_names(cls, spaces: dict[str, SpaceConfig]) -> dict[str, SpaceConfig]:
        if not spaces:
            raise ValueError("at least one space is needed")
        if taken := set(spaces) & {"logs", "report", "settings"}:
            raise ValueError(f"the name {taken.pop()} is taken by an output; call the space something else")
        return spaces


def schema() -> dict[str, Any]:
    """The JSON schema of a complete config, as a run saves it in its settings folder."""
    return Config.model_json_schema()
