"""The population of sources that a space's results are averaged over. See docs/configuration.md."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from skymax.config.base import MassRange, Real, Section
from skymax.physics.mass_models import PowerLawPeak, UniformMasses
from skymax.physics.spaces import Space
from skymax.physics.universe import Universe

Positive = Annotated[Real, Field(gt=0, le=1000)]
Slope = Annotated[Real, Field(ge=-20, le=20)]
Share = Annotated[Real, Field(ge=0, le=1)]

# Like the defaults of the shape's other keys, these are near the fit to GWTC-3.
_POWER_LAW_LIMITS = (5.0, 87.0)
_SHAPE_KEYS = ("slope", "ratio_slope", "peak_share", "peak_mass", "peak_width", "taper")
_SPIN_KEYS = ("spin_shape", "tilts", "aligned_share", "tilt_width")
_REDSHIFT_KEYS = ("cosmology", "redshift_power", "peak_redshift", "decline_power", "max_redshift")
# For each choice of `masses`, the other keys that have an effect.
_KEYS_OF = {
    "paper": _SPIN_KEYS,
    "uniform": ("mass1", "mass2", *_SPIN_KEYS, *_REDSHIFT_KEYS),
    "power_law_peak": ("mass1", *_SHAPE_KEYS, *_SPIN_KEYS, *_REDSHIFT_KEYS),
    "file": ("file", "mass_frame", *_REDSHIFT_KEYS),
}


class PopulationConfig(Section):
    """The sources' masses, spins and redshifts. `masses` chooses the model, and so which other keys apply."""

    masses: Literal["paper", "uniform", "power_law_peak", "file"] = "paper"
    file: str | None = None
    mass_frame: Literal["source", "detector"] | None = None
    mass1: MassRange | None = None
    mass2: MassRange | None = None
    slope: Slope = 3.4
    ratio_slope: Slope = 1.1
    peak_share: Share = 0.04
    peak_mass: Positive = 34.0
    peak_width: Real = Field(3.6, ge=0.1, le=1000)
    taper: Real = Field(4.8, ge=0, le=100)
    spin_shape: tuple[Positive, Positive] = (1.0, 1.0)
    tilts: Literal["isotropic", "aligned", "mixture"] = "isotropic"
    aligned_share: Share = 0.66
    tilt_width: Real = Field(1.0, ge=0, le=100)
    cosmology: Literal["Planck18", "Planck15", "WMAP9"] = "Planck18"
    redshift_power: Slope = 0.0
    peak_redshift: Real | None = Field(None, gt=0, le=100)
    decline_power: Real = Field(2.9, ge=0, le=20)
    max_redshift: Real = Field(20.0, ge=1e-3, le=100)
    rate: Real | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _uses_what_it_is_given(self) -> Self:
        """Refuse a key that was changed from its default, but that the other keys leave without effect."""
        unread = set(type(self).model_fields) - {"masses", "rate", *_KEYS_OF[self.masses]}
        idle_because = dict.fromkeys(unread, f"masses: {self.masses}")
        if self.tilts != "mixture":
            idle_because |= dict.fromkeys(("aligned_share", "tilt_width"), f"tilts: {self.tilts}")
        if self.peak_redshift is None:
            idle_because["decline_power"] = "no peak_redshift"
        if unused := [key for key in self.model_dump(exclude_defaults=True) if key in idle_because]:
            raise ValueError(f"{unused[0]} would have no effect with {idle_because[unused[0]]}")
        if self.masses == "file" and not self.file:
            raise ValueError("masses: file needs the key file")
        return self

    def require_fits(self, space: Space, injection_file: str | None) -> None:
        """Raise ValueError if this population cannot go with that `space`, or with a file of injections."""
        if injection_file and (self.is_cosmological or self.has_custom_spins):
            raise ValueError("injections.file and population each choose the signals; give one of them")
        if (model := self.mass_model(space)) is None:
            return
        ranges = (space.mass1, space.mass2, space.total_mass, space.mass_ratio, space.chirp_mass)
        if any(low == high for low, high in ranges):
            raise ValueError(
                f"population.masses: {self.masses} needs a space whose mass ranges have some width"
            )
        if not (model.area if isinstance(model, UniformMasses) else model.limits[1] - model.limits[0]):
            raise ValueError("population: its mass ranges hold no binary with mass1 >= mass2")

    @property
    def is_cosmological(self) -> bool:
        """Whether the sources have redshifts, as all do but the paper's."""
        return self.masses != "paper"

    @property
    def has_custom_spins(self) -> bool:
        return bool(self.model_dump(include=set(_SPIN_KEYS), exclude_defaults=True))

    @property
    def precesses(self) -> bool:
        return self.tilts != "aligned" and self.masses != "file"

    @property
    def drawn_slope(self) -> float:
        """Signals are drawn as chirp mass to this power, which roughly follows a power law's detections."""
        return -1.9 if self.masses == "power_law_peak" else 0.0

    def mass_model(self, space: Space) -> UniformMasses | PowerLawPeak | None:
        """The density of source-frame masses, or None for the paper's population and for a file's."""
        if self.masses == "uniform":
            return UniformMasses(self.mass1 or space.mass1, self.mass2 or space.mass2)
        if self.masses == "power_law_peak":
            return PowerLawPeak(self.mass1 or _POWER_LAW_LIMITS, *(getattr(self, key) for key in _SHAPE_KEYS))
        return None

    def universe(self) -> Universe:
        return Universe(*(getattr(self, key) for key in _REDSHIFT_KEYS))
