"""The settings of one *space*: a range of masses and spins, with its waveform models, banks and signals."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from skymax.config.base import MassRange, ModelName, Name, RatioRange, Real, Section, SpinRange, Whole
from skymax.config.population import PopulationConfig
from skymax.physics.spaces import ANY, Space

KINDS = ("aligned", "precessing")  # the paper's two kinds of bank
# The banks that are placed where the population is: with neither precession nor higher modes, with
# precession, with both, and with higher modes.
WEIGHTED_KINDS = ("fine", "harmonic", "modes", "aligned_modes")
ALL_KINDS = KINDS + WEIGHTED_KINDS
SubSearch = tuple[str, str]  # a kind of bank, and a ranking
# The searches that a study can compare. Two sub-searches share the false alarms, as in the paper.
SEARCHES: dict[str, tuple[SubSearch, ...]] = {
    "aligned_snr": (("aligned", "snr"),),
    "skymax_snr": (("aligned", "snr"), ("precessing", "snr")),
    "ptf_snr": (("harmonic", "ptf"),),
    "ptf_split_snr": (("aligned", "snr"), ("harmonic", "ptf")),
    "aligned_weighted": (("aligned", "weighted"),),
    "aligned_coherent": (("aligned", "bayes"),),
    "aligned_bayes": (("fine", "bayes"),),
    "harmonic_bayes": (("harmonic", "bayes"),),
    "aligned_modes_bayes": (("aligned_modes", "bayes"),),
    "modes_bayes": (("modes", "bayes"),),
}
_USUAL_SEARCHES = [
    "aligned_snr", "skymax_snr", "aligned_weighted", "aligned_coherent", "aligned_bayes", "harmonic_bayes",
]  # fmt: skip


class PlacementModels(Section):
    """The waveform models that place each kind of bank. Without `harmonic`, the precessing one serves."""

    aligned: ModelName = "IMRPhenomD"
    precessing: ModelName = "IMRPhenomPv2"
    harmonic: ModelName | None = None
    modes: ModelName = "IMRPhenomXPHM"
    aligned_modes: ModelName = "IMRPhenomXHM"


class TemplateModels(Section):
    """The waveform models of templates once they are placed. None means the model that the bank names."""

    aligned: ModelName | None = None
    precessing: ModelName | None = None


class ModelsConfig(Section):
    """A space's waveform models. `spin_order` is twice the PN order of Taylor spin terms; -1 is all."""

    placement: PlacementModels = PlacementModels()
    template: TemplateModels = TemplateModels()
    signal: ModelName = "IMRPhenomPv2"
    spin_order: Whole = Field(-1, ge=-1, le=7)


class BankConfig(Section):
    """How one kind of bank is placed, or the `bank` to use instead, and how its work is cut into jobs."""

    minimal_match: Real = Field(0.97, ge=0.5, le=0.995)
    coarse_convergence: Real = Field(5.0, gt=1, le=1e6)
    convergence: Real = Field(100.0, gt=1, le=1e6)
    bands: Whole = Field(2, ge=1, le=2000)
    band_spacing: Literal["balanced", "equal"] = "balanced"
    mass_ratio_splits: Whole = Field(1, ge=1, le=32)
    seed_bank: str | None = None  # a user's file of templates, which placement adds to
    bank: str | None = None  # a user's finished bank, which is taken in place of placing one
    filter_slices: Whole = Field(1, ge=1, le=5000)

    @property
    def cells(self) -> int:
        """The number of placement jobs: mass bands times their parts in mass ratio."""
        return self.bands * self.mass_ratio_splits


class PrecessingBankConfig(BankConfig):
    minimal_match: Real = Field(0.90, ge=0.5, le=0.995)


class WeightedBankConfig(BankConfig):
    """A bank that is finer where detections are many. Its `minimal_match` is a mean over the population."""

    minimal_match: Real = Field(0.97, ge=0.8, le=0.995)
    coarse_convergence: Real = Field(2.0, gt=1, le=1e6)
    convergence: Real = Field(20.0, gt=1, le=1e6)


class SearchesConfig(Section):
    """The comparison of searches by injection. It is left out unless it has some `signals`."""

    signals: Whole = Field(0, ge=0, le=1_000_000)
    batches: Whole = Field(2, ge=1, le=2000)
    compare: list[str] = _USUAL_SEARCHES

    @field_validator("compare")
    @classmethod
    def _names_searches(cls, names: list[str]) -> list[str]:
        if unknown := [name for name in names if name not in SEARCHES]:
            raise ValueError(f"there is no search {unknown[0]!r}; choose from {', '.join(SEARCHES)}")
        if not 2 <= len(names) == len(set(names)):
            raise ValueError("name two or more searches, each once")
        return names

    @model_validator(mode="after")
    def _has_signals_to_compare(self) -> Self:
        if self.compare != _USUAL_SEARCHES and not self.signals:
            raise ValueError("compare would have no effect without signals")
        return self

    @property
    def sub_searches(self) -> tuple[SubSearch, ...]:
        """Those of the searches that are compared, each once."""
        names = self.compare if self.signals else ()
        return tuple(dict.fromkeys(part for name in names for part in SEARCHES[name]))

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of bank that they use."""
        return tuple(kind for kind in ALL_KINDS if kind in dict(self.sub_searches))

    @property
    def fitted_kinds(self) -> tuple[str, ...]:
        """The banks in which the signals' fitting factors are found. A study has those of the others."""
        return tuple(kind for kind in self.kinds if kind in WEIGHTED_KINDS) or KINDS[:1]


class InjectionsConfig(Section):
    """The signals whose fitting factors a study finds, and the number of jobs (`batches`) that share them."""

    count: Whole = Field(5000, ge=10, le=2_000_000)
    batches: Whole = Field(2, ge=1, le=2000)
    boost_rare: bool = True
    file: str | None = None


class CrossCheck(Section):
    """Fitting factors again, with other waveform models, for each kind of bank that has a template model."""

    signal: ModelName
    template: TemplateModels
    count: Whole = Field(300, ge=2, le=100_000)
    batches: Whole = Field(2, ge=1, le=2000)

    @model_validator(mode="after")
    def _has_aligned_model(self) -> Self:
        if self.template.aligned is None:
            raise ValueError("template.aligned is required")
        return self

    @property
    def kinds(self) -> tuple[str, ...]:
        return KINDS if self.template.precessing else KINDS[:1]


class SpaceConfig(Section):
    """Ranges of masses (solar masses) and of spin magnitudes, and all that a study does in them."""

    mass1: MassRange
    mass2: MassRange
    spin1: SpinRange
    spin2: SpinRange
    total_mass: MassRange | None = None
    mass_ratio: RatioRange | None = None
    chirp_mass: MassRange | None = None
    excise_antialigned: bool = False
    models: ModelsConfig = ModelsConfig()
    aligned: BankConfig = BankConfig()
    precessing: PrecessingBankConfig = PrecessingBankConfig()
    fine: WeightedBankConfig = WeightedBankConfig()
    harmonic: WeightedBankConfig = WeightedBankConfig()
    modes: WeightedBankConfig = WeightedBankConfig()
    aligned_modes: WeightedBankConfig = WeightedBankConfig()
    searches: SearchesConfig = SearchesConfig()
    searched_bank: Literal["aligned", "precessing", "fine", "harmonic", "modes", "aligned_modes"] = (
        "precessing"
    )
    population: PopulationConfig = PopulationConfig()
    broad_prior: bool = False
    injections: InjectionsConfig = InjectionsConfig()
    cross_checks: dict[Name, CrossCheck] = {}

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.region().is_empty:
            ranges = ("mass1", "mass2", "total_mass", "mass_ratio", "chirp_mass")
            keys = ", ".join(key for key in ranges if getattr(self, key))
            raise ValueError(f"the space is empty: no binary with mass1 >= mass2 fits {keys} at once")
        self.population.require_fits(self.region(), self.injections.file)
        return self

    def region(self) -> Space:
        """The ranges alone, as the `Space` in which binaries are drawn."""
        limits = (self.total_mass or ANY, self.mass_ratio or ANY, self.chirp_mass or ANY)
        return Space(self.mass1, self.mass2, self.spin1, self.spin2, *limits, self.excise_antialigned)

    def bank(self, kind: str) -> BankConfig:
        return getattr(self, kind)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The banks that a study of this space makes."""
        return tuple(dict.fromkeys((*KINDS, *self.searches.kinds, self.searched_bank)))

    @property
    def searched_kinds(self) -> tuple[str, ...]:
        """The banks that search real data. A precessing one holds only what it adds to its seed."""
        return KINDS if self.searched_bank == "precessing" else (self.searched_bank,)


# The paper's first table. A space of one of these names starts from here.
PAPER_SPACES: dict[str, dict[str, Any]] = {
    "bbh": {
        "mass1": [3, 97],
        "mass2": [3, 97],
        "total_mass": [6, 100],
        "mass_ratio": [1, 5],
        "spin1": [0, 0.99],
        "spin2": [0, 0.99],
        "excise_antialigned": True,
        # Most of these signals meet a few hundred heavy templates, so fine banks cost little.
        "fine": {"minimal_match": 0.99},
        "harmonic": {"minimal_match": 0.99},
    },
    "nsbh": {
        "mass1": [3, 15],
        "mass2": [1, 3],
        "spin1": [0, 1.0],
        "spin2": [0, 0.05],
        "models": {
            "placement": {"aligned": "TaylorF2", "precessing": "SpinTaylorF2"},
            "signal": "SpinTaylorT5",
            "spin_order": 5,
        },
    },
}

# Two more, for searches. A config has them only if it or `--space` names them.
SEARCH_SPACES: dict[str, dict[str, Any]] = {
    "wide": {
        "mass1": [3, 300],
        "mass2": [3, 300],
        "mass_ratio": [1, 20],
        "spin1": [0, 0.99],
        "spin2": [0, 0.99],
        "broad_prior": True,
        "searched_bank": "fine",
        "population": {"masses": "power_law_peak"},
    },
    "bns": {
        "mass1": [1, 3],
        "mass2": [1, 3],
        "spin1": [0, 0.05],
        "spin2": [0, 0.05],
        "models": PAPER_SPACES["nsbh"]["models"],
        "broad_prior": True,
        "searched_bank": "fine",
    },
}


def built_in_space(name: str, written: Any) -> dict[str, Any]:
    """The settings that a space of this `name` starts from, given those that are `written` for it.

    One that gives all four of its ranges owes nothing to the `SEARCH_SPACES`, whatever its name.
    """
    is_whole = isinstance(written, dict) and {"mass1", "mass2", "spin1", "spin2"} <= set(written)
    return PAPER_SPACES.get(name, {} if is_whole else SEARCH_SPACES.get(name, {}))
