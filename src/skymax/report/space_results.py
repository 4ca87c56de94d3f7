"""Everything that a run found in one space, read back from the output folder."""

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

Document = dict[str, Any]


@dataclass(frozen=True)
class SpaceResults:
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
        folder, space = outdir / name, config.spaces[name]
        results = cls(
            name,
            space,
            read_document(folder / "effectualness.json", "effectualness"),
            {kind: read_document(folder / kind / "thresholds.json", "thresholds") for kind in KINDS},
            read_document(folder / "maps.json", "maps"),
            {
                check: read_document(folder / "cross-checks" / f"{check}.json", "cross-check")
                for check in space.cross_checks
            },
            is_the_papers(config, name),
            read_document(folder / "searches.json", "searches") if space.searches.signals else None,
            _template_models(space, folder),
        )
        source, made_with = str(folder / "maps.json"), results.maps["provenance"]["settings"]
        require_same(
            folder / "effectualness.json", results.effectualness["provenance"]["settings"], made_with, source
        )
        for kind, document in results.thresholds.items():
            used = {"thresholds": results.maps["thresholds"][kind]}
            require_same(
                folder / kind / "thresholds.json", {"thresholds": used_thresholds(document)}, used, source
            )
        return results

    @property
    def title(self) -> str:
        return self.name.upper() if self.name in ("bbh", "nsbh", "bns") else self.name

    def published(self, *keys: str) -> Any:
        """The paper's figure, or None if it has none for this set-up."""
        value: Any = PUBLISHED[self.name] if self.is_the_papers else None
        for key in keys:
            value = value and value.get(key)
        return value

    def templates(self, kind: str) -> int:
        """The precessing count includes the aligned seed, as in the paper's table."""
        return int(sum(self.effectualness["provenance"]["settings"]["templates"][: KINDS.index(kind) + 1]))

    def summary(self) -> Document:
        """This space's part of summary.json."""
        found = self.maps["found"]
        result: Document = {
            "beta": found["beta"],
            "beta_interval": [found["low"], found["high"]],
            "beta_monte_carlo_error": found["monte_carlo_error"],
            "beta_by_exponent": found["by_exponent"],
            "beta_limit": self.maps["limit"]["beta"],
            "signals": self.effectualness["signals"],
        }
        for kind, role in zip(KINDS, ("aligned_search", "sub_search"), strict=True):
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
            compared = ("signals", "ingredients", "beta", "beta_of_strong_precession", "banks")
            result |= {
                "searches": self.searches["searches"],
                "comparison": {k: self.searches[k] for k in compared},
            }
        return result


def _template_models(space: SpaceConfig, folder: Path) -> frozenset[str]:
    """The config's models for templates, and those that a user's bank names for itself."""
    choices = (
        space.models.placement,
        space.models.template,
        *(c.template for c in space.cross_checks.values()),
    )
    names = {getattr(choice, kind) for choice in choices for kind in KINDS}
    for path in folder.glob("*/bank.hdf"):
        with contextlib.suppress(InputError):  # the report needs only the results, whatever became of a bank
            names |= bank_models(path)
    return frozenset(filter(None, names))


def used_thresholds(document: Document) -> list[float]:
    return [document[role]["snr"] for role in ("aligned_search", "sub_search")]
