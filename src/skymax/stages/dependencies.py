"""The part of the config that each stage depends on: its *settings*.

Each public function returns the settings of one Snakemake rule, or of one step of a search. A stage reruns
when one of them changes, and not otherwise. They are also stored in its output files, so their keys and
values must not change. Files count by their content, not by their name. A key that is newer than file format
1 counts only where it is not at its default, so that an upgrade reruns nothing.

The functions share these arguments:
space: the name of one of the config's spaces
kind: a kind of bank, such as "aligned"; "" if the bank may hold any templates
check: the label of one of the space's cross-checks, or "" for the study itself
ranking: the name of a ranking statistic
"""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from skymax.config import LOST_TRIGGERS, Config
from skymax.config.spaces import KINDS, PAPER_SPACES, WEIGHTED_KINDS, ModelsConfig
from skymax.formats.identity import file_identity, files_identity
from skymax.formats.strain_files import strain_paths
from skymax.physics.network import PAPER_NETWORK
from skymax.ranking.registry import ranking_statistic

Settings = dict[str, Any]
_RANGE_KEYS = ("mass1", "mass2", "spin1", "spin2", "total_mass", "mass_ratio", "chirp_mass")
_PREDICTION_KEYS = ("single_threshold", "trigger_window", "timing_allowance", "cluster_window")


def _pick(section: BaseModel, *keys: str) -> Settings:
    """Those `keys` of a section of the config, or all of its keys if none is named."""
    return section.model_dump(mode="json", include=set(keys) or None)


def _if_set(section: BaseModel, *keys: str) -> Settings:
    """Those `keys` of a section that are not at their defaults."""
    return section.model_dump(mode="json", include=set(keys), exclude_defaults=True)


def curve_key(detector: str) -> str:
    return f"{detector} noise curve"


def _noise(config: Config, *detectors: str) -> Settings:
    curves = {}
    for detector in detectors:
        name, is_asd = config.noise.source(detector)
        curves[curve_key(detector)] = ("ASD " if is_asd else "") + str(file_identity(name))
    return curves | _pick(config.noise, "f_lower", "f_upper")


def _network(config: Config) -> Settings:
    order = {} if config.network == PAPER_NETWORK else {"detectors": list(config.network.detectors)}
    return _noise(config, *config.network.detectors) | order


def _region(config: Config, space: str) -> Settings:
    return _pick(config.spaces[space], *_RANGE_KEYS, "excise_antialigned")


def _template_models(config: Config, space: str, kind: str) -> Settings:
    """The waveform models that make a bank's templates.

    A bank that skymax placed from nothing has rows of one kind. Any other may have aligned and precessing
    rows, and so depends on both models.
    """
    models, kinds = config.spaces[space].models, list(KINDS)
    settings = config.spaces[space].bank(kind) if kind in KINDS else None
    if settings and not (settings.bank or settings.seed_bank):
        kinds = [kind]
    names = {k: getattr(models.template, k) or getattr(models.placement, k) for k in kinds}
    return {f"{k} template model": name for k, name in names.items()} | _pick(models, "spin_order")


def placing(config: Config, space: str, kind: str, *keys: str) -> Settings:
    """The settings that every placement job has, and these further `keys` of the bank's section."""
    models, bank = config.spaces[space].models, config.spaces[space].bank(kind)
    return {
        **_noise(config, config.network.reference),
        **_region(config, space),
        **_pick(bank, "minimal_match", *keys),
        **_pick(models.placement, "aligned", kind),
        **(
            _pick(models.placement, *KINDS, "harmonic") | _weighting(config, space)
            if kind in WEIGHTED_KINDS
            else {}
        ),
        **_pick(models, "spin_order"),
        "seed_bank": file_identity(bank.seed_bank),
        "seed": config.seed,
    }


def coarse(config: Config, space: str, kind: str) -> Settings:
    """The settings of the coarse bank, a quick placement that shows where templates will be dense."""
    return placing(config, space, kind, "coarse_convergence", "bands", "mass_ratio_splits")


def bands(config: Config, space: str, kind: str) -> Settings:
    """The settings for cutting a space into mass bands, each of which one placement job fills."""
    bank = config.spaces[space].bank(kind)
    return _region(config, space) | _pick(bank, "bands", "band_spacing", "mass_ratio_splits")


def fill(config: Config, space: str, kind: str) -> Settings:
    """The settings for placing the templates of one mass band."""
    return placing(config, space, kind, "convergence")


def merge(config: Config, space: str, kind: str) -> Settings:
    """The settings of the finished bank: the mass bands merged, or else the user's bank."""
    bank = config.spaces[space].bank(kind)
    if not bank.bank:
        return fill(config, space, kind)
    user_bank = {"bank": file_identity(bank.bank), "f_lower": config.noise.f_lower}
    return user_bank | _pick(config.spaces[space].models, "spin_order")


def piloting(config: Config, space: str) -> Settings:
    """The settings of the *pilots*, the small trial runs from which `skymax plan` forecasts costs."""
    space_config = config.spaces[space]
    return {
        **{kind: fill(config, space, kind) | merge(config, space, kind) for kind in space_config.kinds},
        **_network(config),
        "observers": config.observers(space),
        "models": _pick(space_config.models),
        "checks": {
            label: _pick(check, "signal", "template") for label, check in space_config.cross_checks.items()
        },
        **_pick(config.background, "single_threshold"),
    }


def _population(config: Config, space: str, *keys: str) -> Settings:
    """Those `keys` of the space's population, by default all, as far as they differ from the paper's."""
    population = config.spaces[space].population
    changed = population.model_dump(mode="json", include=set(keys) or None, exclude_defaults=True)
    changed |= {"file": file_identity(population.file)} if population.file else {}
    return {"population": changed} if changed else {}


def _weighting(config: Config, space: str) -> Settings:
    """The settings that decide how the detections are spread over a space."""
    weighted = _population(config, space) | _pick(config.sensitivity, "weight_exponent")
    return weighted | _network(config) | _if_set(config.spaces[space], "broad_prior")


def drawing(config: Config, space: str) -> Settings:
    """The population's settings that shape the signals drawn. The others only weight them afterwards."""
    keys = ["spin_shape", "tilts", "aligned_share", "tilt_width"]
    if config.spaces[space].population.file:
        keys = ["cosmology", "max_redshift", "mass_frame"]
    changed = _population(config, space, "masses", *keys).get("population", {})
    return {"draws": changed} if changed else {}


def injections(config: Config, space: str, check: str = "") -> Settings:
    """The settings of the signals whose fitting factors are found, whether drawn or read from a file."""
    models, signals = config.spaces[space].models, config.spaces[space].injections
    checks, f_lower = config.spaces[space].cross_checks, config.noise.f_lower
    # The files name their signals' model. Format 1 did not, so a space's usual one goes without saying.
    usual = ModelsConfig(**PAPER_SPACES.get(space, {}).get("models", {}))
    model = {"signal": checks.get(check, models).signal, "spin_order": models.spin_order}
    model = {key: value for key, value in model.items() if value != getattr(usual, key)}
    drawn = _region(config, space) | {"seed": config.seed, "f_lower": f_lower}
    drawn |= model | drawing(config, space)
    if check:
        return drawn | _pick(checks[check], "count", "batches")
    if signals.file:
        return model | {"file": file_identity(signals.file), "f_lower": f_lower, "batches": signals.batches}
    return drawn | _pick(signals, "count", "batches", "boost_rare")


def fitting(config: Config, space: str, check: str = "") -> Settings:
    """The settings of fitting factors."""
    models, checks = config.spaces[space].models, config.spaces[space].cross_checks
    used = _pick(checks[check], "signal", "template") if check else _pick(models, "signal")
    observers = config.observers(space)
    noise = _noise(config, *observers) | ({"observers": list(observers)} if len(observers) > 1 else {})
    return noise | _template_models(config, space, "") | used


def compared_fitting(config: Config, space: str) -> Settings:
    """The settings of the fitting factors for the comparison of searches, which need every detector."""
    return fitting(config.in_network(), space)


def baseline(config: Config, space: str) -> Settings:
    """The settings of a cross-check's baseline: its signals' fitting factors under the usual models."""
    return fitting(config, space)


def effectualness(config: Config, space: str) -> Settings:
    used = _pick(config.sensitivity, "weight_exponent", "mass_bins", "min_count")
    return _region(config, space) | used | _population(config, space)


def _strain(config: Config) -> Settings:
    paths = {name: strain_paths(config.data.files(name), name) for name in config.data.strain}
    return {
        "strain": {name: files_identity([str(path) for path, _ in files]) for name, files in paths.items()}
    }


def filtering(config: Config, space: str, kind: str = "") -> Settings:
    """The settings of a study's triggers, in simulated noise or in recorded strain."""
    used = _pick(config.background, "chunk_duration", "single_threshold", "trigger_window") | _losing(config)
    if config.background.source == "data":
        # A list may be named as FILE#FLAG, of which only FILE has a content.
        lists = {
            f"{name} {key}": [file_identity(file.partition("#")[0]) for file in config.data.files(name, key)]
            for key in ("segments", "vetoes", "gates")
            for name in getattr(config.data, key)
        }
        names = _pick(config.data, "segments", "vetoes", "gates") if lists else {}  # they may choose a flag
        used |= {"data": conditioning(config, config.network.detectors) | _strain(config) | lists | names}
    return _network(config) | _template_models(config, space, kind) | used | {"seed": config.seed}


def first_pass(config: Config, space: str, kind: str = "") -> Settings:
    """The settings of the rule `filter`, which may keep only the triggers that rare events need."""
    return filtering(config, space, kind) | ({"counted far": far} if (far := config.counted_far) else {})


def slides(config: Config, space: str, kind: str = "") -> Settings:
    used = _pick(config.background, "chunks", "timing_allowance", "slide_step", "max_coincidences")
    return filtering(config, space, kind) | used


def background(config: Config, space: str, kind: str = "") -> Settings:
    return slides(config, space, kind) | _pick(config.background, "cluster_window")


def prediction(config: Config, space: str, kind: str = "") -> Settings:
    """The settings of the false-alarm rates that `significance.prediction` gives by formula."""
    used = _pick(config.background, *_PREDICTION_KEYS)
    return _network(config) | _template_models(config, space, kind) | used | {"seed": config.seed}


def thresholds(config: Config) -> Settings:
    return config.thresholds.model_dump(mode="json", exclude={"draws", "neighbours"})


def prior(config: Config, space: str, kind: str = "") -> Settings:
    population = _region(config, space) | _weighting(config, space)
    signals = _pick(config.spaces[space].models, "signal") | {"seed": config.seed}
    return population | _template_models(config, space, kind) | signals


def event_ranking(config: Config, space: str, kind: str = "", ranking: str = "snr") -> Settings:
    """The settings on which a simulated event's ranking depends."""
    statistic = ranking_statistic(ranking)
    trigger_keys = ["single_threshold"] if statistic.needs_triggers else []
    used = _pick(config.background, "timing_allowance", *trigger_keys)
    used |= _pick(config.thresholds, "neighbours") | {"ranking": ranking, "seed": config.seed}
    weighting = prior(config, space, kind) if statistic.uses_prior else {}
    return _network(config) | _template_models(config, space, kind) | weighting | used


def sampling(config: Config, space: str, kind: str = "", ranking: str = "snr") -> Settings:
    """The settings of the false-alarm rates that `significance.sampling` gives by importance sampling."""
    used = _pick(config.thresholds, "draws") | _pick(config.background, "cluster_window")
    return event_ranking(config, space, kind, ranking) | used


def search_signals(config: Config, space: str) -> Settings:
    """The settings of the signals by which the searches are compared."""
    models, searches = config.spaces[space].models, config.spaces[space].searches
    drawn = (
        _pick(models, "signal", "spin_order") | _pick(searches, "signals", "batches") | {"seed": config.seed}
    )
    return _region(config, space) | _weighting(config, space) | drawing(config, space) | drawn


def amplitude_scans(config: Config, space: str, kind: str = "", ranking: str = "snr") -> Settings:
    """The settings of those signals' amplitude scans: see `sensitivity.amplitude_scans`."""
    return event_ranking(config, space, kind, ranking) | _pick(config.spaces[space].models, "signal")


def volumes(config: Config, space: str) -> Settings:
    """The settings for comparing the searches' sensitive volumes."""
    rates = _pick(config.thresholds, "aligned_search_far", "sub_search_far", "confidence")
    return maps(config, space) | rates | _if_set(config.spaces[space].searches, "compare")


def injection_check(config: Config, space: str) -> Settings:
    used = _pick(config.injection_check) | _pick(config.background, "timing_allowance")
    searched = _region(config, space) | fitting(config, space) | filtering(config, space)
    return searched | used | drawing(config, space)


def maps(config: Config, space: str) -> Settings:
    return _region(config, space) | _pick(config.sensitivity) | _population(config, space)


def conditioning(config: Config, detectors: Sequence[str]) -> Settings:
    """The settings of a search's whitened data.

    The strain and the vetoes are left out, since each job depends on only some of them: see `Plan.settings`.
    """
    noise = _noise(config, *(detectors if config.data.psd == "configured" else ()))
    used = _pick(config.data, "channels", "psd", "psd_segment", "gate_threshold", "quality_category")
    # The method's number rises when a change would give other results, so that old steps are made again.
    return noise | used | {"detectors": list(detectors), "method": 3}


def triggering(config: Config, space: str) -> Settings:
    """The settings of a search's triggers."""
    used = _pick(config.data, "single_threshold", "bank_slices") | _losing(config)
    if config.data.chooses_threshold:
        used |= _pick(config.data, "highest_threshold", "ranking", "prior")
        used |= _sources(config, space) if has_population_prior(config) else {}
    # A template model replaces the one that a row names. A placement model only serves rows that name none.
    forced = config.spaces[space].models.template.model_dump(exclude_none=True)
    return _template_models(config, space, "") | used | ({"forced models": forced} if forced else {})


def has_population_prior(config: Config) -> bool:
    """Whether a search's ranking favours the templates that its space's population makes likely."""
    return ranking_statistic(config.data.ranking).uses_prior and config.data.prior == "population"


def search(config: Config, space: str) -> Settings:
    """The settings of a search's steps after the triggers."""
    used = _pick(config.background, "timing_allowance", "slide_step", "cluster_window")
    used |= _pick(config.data, "chisq_bins", "ranking", "slide_events") | {"ranking method": 2}
    if ranking_statistic(config.data.ranking).uses_prior:
        used |= _pick(config.data, "prior") | _pick(config.thresholds, "neighbours") | _sources(config, space)
    return used


def p_astro(config: Config, space: str) -> Settings:
    return _if_set(config.data, "signal_rate")


def campaign(config: Config, space: str) -> Settings:
    """The settings of the signals that a search adds to its data, to measure its sensitivity."""
    given = (
        {"injection_file": file_identity(config.data.injection_file)} if config.data.injection_file else {}
    )
    return _sources(config, space) | _pick(config.data, "injections") | given


def _losing(config: Config) -> Settings:
    """The share of triggers that may be lost. The default is left out, so that older files stay valid."""
    return (
        {} if config.background.lost_triggers == LOST_TRIGGERS else _pick(config.background, "lost_triggers")
    )


def _sources(config: Config, space: str) -> Settings:
    """The settings on which the population's draws depend, when the noise is that of recorded strain."""
    drawn = _pick(config.spaces[space].models, "signal") | _pick(config.sensitivity, "weight_exponent")
    # The size of the config's network sets how far away sources are drawn, and the space's name seeds them.
    size = len(config.network.detectors)
    drawn |= {} if size == len(PAPER_NETWORK.detectors) else {"network size": size}
    drawn |= {} if space == "bbh" else {"space": space}
    drawn |= _if_set(config.spaces[space], "broad_prior")
    return _region(config, space) | _population(config, space) | drawn | {"seed": config.seed}


def report(config: Config) -> Settings:
    """The whole config, which the report shows, except for the cluster on which the study ran."""
    return config.model_dump(mode="json", exclude={"cluster"})
