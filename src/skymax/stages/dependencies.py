"""The part of the config that each stage depends on: its *settings*.

They are the rule's parameters, so a stage reruns when one of them changes and not otherwise. They
are also what its outputs record. Files count by their content, not by their name. A key that is newer
than format 1 counts only where it is not at its default, so that an upgrade reruns nothing.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from skymax.config import Config
from skymax.config.spaces import KINDS, PAPER_SPACES, WEIGHTED_KINDS, ModelsConfig
from skymax.formats.identity import file_identity, files_identity
from skymax.formats.strain_files import strain_paths
from skymax.physics.network import PAPER_NETWORK
from skymax.ranking.registry import ranking_statistic

Settings = dict[str, Any]


def _pick(section: BaseModel, *keys: str) -> Settings:
    return section.model_dump(mode="json", include=set(keys) or None)


def curve_key(detector: str) -> str:
    return f"{detector} noise curve"


def _noise(config: Config, *detectors: str) -> Settings:
    sources = {detector: config.noise.source(detector) for detector in detectors}
    curves = {
        curve_key(d): ("ASD " if asd else "") + str(file_identity(name)) for d, (name, asd) in sources.items()
    }
    return curves | _pick(config.noise, "f_lower", "f_upper")


def _network(config: Config) -> Settings:
    order = {} if config.network == PAPER_NETWORK else {"detectors": list(config.network.detectors)}
    return _noise(config, *config.network.detectors) | order


def _region(config: Config, space: str) -> Settings:
    keys = (
        "mass1",
        "mass2",
        "spin1",
        "spin2",
        "total_mass",
        "mass_ratio",
        "chirp_mass",
        "excise_antialigned",
    )
    return _pick(config.spaces[space], *keys)


def _template_models(config: Config, space: str, kind: str) -> Settings:
    """Without a `kind`, or for a user's precessing bank, both kinds of row can occur."""
    models = config.spaces[space].models
    own = config.spaces[space].bank(kind) if kind else None
    kinds = (
        (kind,) if own and kind in KINDS and not (own.bank or own.seed_bank) else ("aligned", "precessing")
    )
    chosen = {
        f"{k} template model": getattr(models.template, k) or getattr(models.placement, k) for k in kinds
    }
    return chosen | _pick(models, "spin_order")


def placing(config: Config, space: str, kind: str, *keys: str) -> Settings:
    models, bank = config.spaces[space].models, config.spaces[space].bank(kind)
    return {
        **_noise(config, config.network.reference),
        **_region(config, space),
        **_pick(bank, "minimal_match", *keys),
        **_pick(models.placement, "aligned", kind),
        **(_pick(models.placement) | _weighting(config, space) if kind in WEIGHTED_KINDS else {}),
        **_pick(models, "spin_order"),
        "seed_bank": file_identity(bank.seed_bank),
        "seed": config.seed,
    }


def coarse(config: Config, space: str, kind: str) -> Settings:
    return placing(config, space, kind, "coarse_convergence", "bands", "mass_ratio_splits")


def bands(config: Config, space: str, kind: str) -> Settings:
    return _region(config, space) | _pick(
        config.spaces[space].bank(kind), "bands", "band_spacing", "mass_ratio_splits"
    )


def fill(config: Config, space: str, kind: str) -> Settings:
    return placing(config, space, kind, "convergence")


def merge(config: Config, space: str, kind: str) -> Settings:
    bank = config.spaces[space].bank(kind)
    if not bank.bank:
        return fill(config, space, kind)
    given = {"bank": file_identity(bank.bank), "f_lower": config.noise.f_lower}
    return given | _pick(config.spaces[space].models, "spin_order")


def piloting(config: Config, space: str) -> Settings:
    own = config.spaces[space]
    return {
        **{kind: fill(config, space, kind) | merge(config, space, kind) for kind in own.kinds},
        **_network(config),
        "observers": config.observers(space),
        "models": _pick(own.models),
        "checks": {label: _pick(check, "signal", "template") for label, check in own.cross_checks.items()},
        **_pick(config.background, "single_threshold"),
    }


def _population(config: Config, space: str, *keys: str) -> Settings:
    own = config.spaces[space].population
    given = own.model_dump(mode="json", include=set(keys) or None, exclude_defaults=True)
    given |= {"file": file_identity(own.file)} if own.file else {}
    return {"population": given} if given else {}


def _weighting(config: Config, space: str) -> Settings:
    """What decides where the detections are."""
    return _population(config, space) | _pick(config.sensitivity, "weight_exponent") | _network(config)


def drawing(config: Config, space: str) -> Settings:
    """The part of the population that shapes the signals. The rest only weights them afterwards."""
    own = config.spaces[space].population
    keys = (
        ("cosmology", "max_redshift", "mass_frame")
        if own.file
        else ("spin_shape", "tilts", "aligned_share", "tilt_width")
    )
    given = _population(config, space, "masses", *keys).get("population", {})
    return {"draws": given} if given else {}


def injections(config: Config, space: str, check: str = "") -> Settings:
    own = config.spaces[space]
    drawn = _region(config, space) | {"seed": config.seed, "f_lower": config.noise.f_lower}
    # The files name their signals' model. Format 1 did not, so a space's usual one goes without saying.
    usual = ModelsConfig(**PAPER_SPACES.get(space, {}).get("models", {}))
    model = {"signal": own.cross_checks.get(check, own.models).signal, "spin_order": own.models.spin_order}
    model = {key: value for key, value in model.items() if value != getattr(usual, key)}
    drawn |= model | drawing(config, space)
    if check:
        return drawn | _pick(own.cross_checks[check], "count", "batches")
    if own.injections.file:
        return model | {
            "file": file_identity(own.injections.file),
            "f_lower": config.noise.f_lower,
            "batches": own.injections.batches,
        }
    return drawn | _pick(own.injections, "count", "batches", "boost_rare")


def fitting(config: Config, space: str, check: str = "") -> Settings:
    own = config.spaces[space]
    models = _pick(own.cross_checks[check], "signal", "template") if check else _pick(own.models, "signal")
    observers = config.observers(space)
    seen = _noise(config, *observers) | ({"observers": list(observers)} if observers[1:] else {})
    return seen | _template_models(config, space, "") | models


def compared_fitting(config: Config, space: str) -> Settings:
    return fitting(config.in_network(), space)


def baseline(config: Config, space: str) -> Settings:
    return fitting(config, space)


def effectualness(config: Config, space: str) -> Settings:
    used = _pick(config.sensitivity, "weight_exponent", "mass_bins", "min_count")
    return _region(config, space) | used | _population(config, space)


def _strain(config: Config) -> Settings:
    paths = {name: strain_paths(config.data.files(name), name) for name in config.data.strain}
    return {"strain": {name: files_identity([str(path) for path, _ in own]) for name, own in paths.items()}}


def filtering(config: Config, space: str, kind: str = "") -> Settings:
    used = _pick(config.background, "chunk_duration", "single_threshold", "trigger_window")
    if config.background.source == "data":
        lists = {
            f"{name} {key}": [file_identity(file.partition("#")[0]) for file in config.data.files(name, key)]
            for key in ("segments", "vetoes", "gates")
            for name in getattr(config.data, key)
        }
        names = _pick(config.data, "segments", "vetoes", "gates") if lists else {}  # they may choose a flag
        used |= {"data": conditioning(config, config.network.detectors) | _strain(config) | lists | names}
    return _network(config) | _template_models(config, space, kind) | used | {"seed": config.seed}


def slides(config: Config, space: str, kind: str = "") -> Settings:
    used = _pick(config.background, "chunks", "timing_allowance", "slide_step", "max_coincidences")
    return filtering(config, space, kind) | used


def background(config: Config, space: str, kind: str = "") -> Settings:
    return slides(config, space, kind) | _pick(config.background, "cluster_window")


def prediction(config: Config, space: str, kind: str = "") -> Settings:
    used = _pick(
        config.background, "single_threshold", "trigger_window", "timing_allowance", "cluster_window"
    )
    return _network(config) | _template_models(config, space, kind) | used | {"seed": config.seed}


def thresholds(config: Config) -> Settings:
    return config.thresholds.model_dump(mode="json", exclude={"draws", "neighbours"})


def prior(config: Config, space: str, kind: str = "") -> Settings:
    sources = _pick(config.spaces[space].models, "signal") | {"seed": config.seed}
    return (
        _region(config, space) | _weighting(config, space) | _template_models(config, space, kind) | sources
    )


def event_ranking(config: Config, space: str, kind: str = "", ranking: str = "snr") -> Settings:
    """What a simulated event's ranking depends on."""
    statistic = ranking_statistic(ranking)
    used = _pick(config.background, "timing_allowance", *["single_threshold"] * statistic.needs_triggers)
    used |= _pick(config.thresholds, "neighbours") | {"ranking": ranking, "seed": config.seed}
    weighting = prior(config, space, kind) if statistic.uses_prior else {}
    return _network(config) | _template_models(config, space, kind) | weighting | used


def sampling(config: Config, space: str, kind: str = "", ranking: str = "snr") -> Settings:
    used = _pick(config.thresholds, "draws") | _pick(config.background, "cluster_window")
    return event_ranking(config, space, kind, ranking) | used


def search_signals(config: Config, space: str) -> Settings:
    own = config.spaces[space]
    drawn = _pick(own.models, "signal", "spin_order") | _pick(own.searches) | {"seed": config.seed}
    return _region(config, space) | _weighting(config, space) | drawing(config, space) | drawn


def ladders(config: Config, space: str, kind: str = "", ranking: str = "snr") -> Settings:
    return event_ranking(config, space, kind, ranking) | _pick(config.spaces[space].models, "signal")


def volumes(config: Config, space: str) -> Settings:
    return maps(config, space) | _pick(
        config.thresholds, "aligned_search_far", "sub_search_far", "confidence"
    )


def injection_check(config: Config, space: str) -> Settings:
    used = _pick(config.injection_check) | _pick(config.background, "timing_allowance")
    return (
        _region(config, space)
        | fitting(config, space)
        | filtering(config, space)
        | used
        | drawing(config, space)
    )


def maps(config: Config, space: str) -> Settings:
    return _region(config, space) | _pick(config.sensitivity) | _population(config, space)


def conditioning(config: Config, detectors: Sequence[str]) -> Settings:
    """But for the strain and the vetoes themselves, of which each job depends on only a part."""
    noise = _noise(config, *(detectors if config.data.psd == "configured" else ()))
    used = _pick(config.data, "channels", "psd", "psd_segment", "gate_threshold", "quality_category")
    # The method's number rises when a change would give other results, so that old steps are made again.
    return noise | used | {"detectors": list(detectors), "method": 3}


def triggering(config: Config, space: str) -> Settings:
    used = _pick(config.data, "single_threshold", "bank_slices")
    # A template model replaces the one that the bank names, where a placement model only stands in for none.
    forced = config.spaces[space].models.template.model_dump(exclude_none=True)
    return _template_models(config, space, "") | used | ({"forced models": forced} if forced else {})


def search(config: Config, space: str) -> Settings:
    """What the steps after the triggers depend on."""
    used = _pick(config.background, "timing_allowance", "slide_step", "cluster_window", "max_coincidences")
    used |= _pick(config.data, "chisq_bins", "ranking", "slide_events")
    if ranking_statistic(config.data.ranking).uses_prior:
        used |= _pick(config.data, "prior") | _pick(config.thresholds, "neighbours") | _sources(config, space)
    return used


def campaign(config: Config, space: str) -> Settings:
    return _sources(config, space) | _pick(config.data, "injections")


def _sources(config: Config, space: str) -> Settings:
    """What the population's draws depend on, in the noise of recorded strain."""
    drawn = _pick(config.spaces[space].models, "signal") | _pick(config.sensitivity, "weight_exponent")
    # The size of the config's network sets how far away sources are drawn, and the space's name seeds them.
    size = len(config.network.detectors)
    drawn |= {} if size == len(PAPER_NETWORK.detectors) else {"network size": size}
    drawn |= {} if space == "bbh" else {"space": space}
    return _region(config, space) | _population(config, space) | drawn | {"seed": config.seed}


def report(config: Config) -> Settings:
    """The report shows the whole study. Where it ran is no part of that."""
    return config.model_dump(mode="json", exclude={"cluster"})
