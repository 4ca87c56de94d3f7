"""Everything that a study found in one parameter space, read back from the output folder for the report."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from skymax.config import Config
from skymax.config.spaces import KINDS, SpaceConfig
from skymax.errors import InputError
from skymax.formats.bank import bank_models
from skymax.formats.documents import read_document
from skymax.formats.records import require_same
from skymax.report.paper import PUBLISHED, is_the_papers

Document = dict[str, Any]  # the content of a JSON file
# Each bank has thresholds at two false-alarm rates: that of the aligned search, and that of a sub-search.
# The precessing search is two sub-searches, one of the aligned templates and one of the precessing ones.
ROLES = ("aligned_search", "sub_search")


@dataclass(frozen=True)
class SpaceResults:
    """One space's results, mostly as the content of its JSON files.

    effectualness, maps: effectualness.json and maps.json
    thresholds: thresholds.json, for each kind of bank
    cross_checks: each cross-check's file, by its name
    is_the_papers: whether the space has the paper's set-up, so that the published results apply
    searches: searches.json, if the space compares searches
    template_models: the names of all waveform models that its templates use
    """

    name: str
    config: SpaceConfig
    effectualness: Document
    thresholds: dict[str, Document]
    maps: Document
    cross_checks: dict[str, Document]
    is_the_papers: bool
    searches: Document | None
    template_models: frozenset[str]

    @classmethod
    def read(cls, config: Config, name: str, outdir: Path) -> Self:
        """Read the space `name`. Files that do not match those from which maps.json was made are refused."""
        folder, space = outdir / name, config.spaces[name]
        effectualness = read_document(folder / "effectualness.json", "effectualness")
        thresholds = {kind: read_document(folder / kind / "thresholds.json", "thresholds") for kind in KINDS}
        maps = read_document(folder / "maps.json", "maps")
        checks = {
            check: read_document(folder / "cross-checks" / f"{check}.json", "cross-check")
            for check in space.cross_checks
        }
        searches = read_document(folder / "searches.json", "searches") if space.searches.signals else None
        # `require_same` compares the keys that both files' settings have, such as the banks and the noise.
        source, made_with = str(folder / "maps.json"), maps["provenance"]["settings"]
        settings = effectualness["provenance"]["settings"]
        require_same(folder / "effectualness.json", settings, made_with, source)
        for kind, document in thresholds.items():
            stored, used = {"thresholds": used_thresholds(document)}, {"thresholds": maps["thresholds"][kind]}
            require_same(folder / kind / "thresholds.json", stored, used, source)
        is_published, models = is_the_papers(config, name), _template_models(space, folder)
        return cls(name, space, effectualness, thresholds, maps, checks, is_published, searches, models)

    @property
    def title(self) -> str:
        return self.name.upper() if self.name in ("bbh", "nsbh", "bns") else self.name

    def published(self, *keys: str) -> Any:
        """The paper's result under these nested `keys`, or None if it has none for this set-up."""
        value: Any = PUBLISHED[self.name] if self.is_the_papers else None
        for key in keys:
            value = value and value.get(key)
        return value

    def templates(self, kind: str) -> int:
        """A bank's size. The precessing count includes the aligned templates, as in the paper's table."""
        return int(sum(self.effectualness["provenance"]["settings"]["templates"][: KINDS.index(kind) + 1]))

    def summary(self) -> Document:
        """This space's part of summary.json."""
        beta = self.maps["found"]
        result: Document = {
            "beta": beta["beta"],
            "beta_interval": [beta["low"], beta["high"]],
            "beta_monte_carlo_error": beta["monte_carlo_error"],
            "beta_by_exponent": beta["by_exponent"],
            "beta_limit": self.maps["limit"]["beta"],
            "signals": self.effectualness["signals"],
        }
        # The aligned bank's threshold is that of the aligned search, and the precessing bank's that of a
        # sub-search. The aligned bank is a sub-search too, so its "thresholds" lists both.
        for kind, role in zip(KINDS, ROLES, strict=True):
            threshold, recovery = self.thresholds[kind][role], self.effectualness[kind]
            result[kind] = {
                "templates": self.templates(kind),
                **{key: value for key, value in recovery.items() if key.startswith(("effective", "signal"))},
                **self.maps.get("volumes", {}).get(kind, {}),
                "threshold": threshold["snr"],
                "threshold_interval": [threshold["low"], threshold["high"]],
                "threshold_estimate": threshold["used"],
                "background_years": self.thresholds[kind]["background_years"],
                "anchor": self.thresholds[kind]["anchor"],
                "thresholds": [self.thresholds[kind][key] for key in dict.fromkeys((role, "sub_search"))],
            }
        if self.searches:
            compared = ("signals", "baseline", "ingredients", "beta", "beta_of_strong_precession", "banks")
            result["searches"] = self.searches["searches"]
            result["comparison"] = {key: self.searches[key] for key in compared if key in self.searches}
            # The pairs' maps stay in searches.json.
            pairs = self.searches.get("pairs", [])
            result["comparison"]["pairs"] = [{k: v for k, v in pair.items() if k != "maps"} for pair in pairs]
        return result


def _template_models(space: SpaceConfig, folder: Path) -> frozenset[str]:
    """The config's models for templates, and those that a user's bank names for itself."""
    choices = [space.models.placement, space.models.template]
    choices += [check.template for check in space.cross_checks.values()]
    names = {getattr(choice, kind) for choice in choices for kind in KINDS}
    for path in (folder / kind / "bank.hdf" for kind in KINDS):
        with contextlib.suppress(InputError):  # the report needs only the results, whatever became of a bank
            names |= bank_models(path)
    return frozenset(filter(None, names))


def used_thresholds(document: Document) -> list[float]:
    """The network SNR thresholds in a thresholds.json, in the order of `ROLES`."""
    return [document[role]["snr"] for role in ROLES]
