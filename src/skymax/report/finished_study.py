"""A finished study, read back from its output folder: what `skymax.load_study` returns."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skymax.config import Config
from skymax.config.spaces import KINDS
from skymax.errors import InputError
from skymax.formats.documents import read_document
from skymax.formats.provenance import require_known_format
from skymax.formats.text import read_text
from skymax.physics.parameters import Bank
from skymax.waveforms.bank_kinds import BANK_KINDS


@dataclass(frozen=True, repr=False)
class FinishedStudy:
    """A study's results. Printing it gives its headline table.

    folder: its output folder
    summary: the content of summary.json, keyed by space
    """

    folder: Path
    summary: dict[str, Any]

    @property
    def config(self) -> dict[str, Any]:
        """Every setting of the run that wrote the report."""
        return read_document(self.folder / "report" / "provenance.json", "report")["provenance"]["settings"]

    def bank(self, space: str, kind: str) -> Bank:
        """Read one bank of a space. A precessing bank holds only the templates added to the aligned one."""
        from skymax.formats.bank import read_bank

        folder = self._space_folder(space)
        if kind not in (kinds := Config(**self.config).spaces[space].kinds):
            raise InputError(f"kind must be one of {', '.join(kinds)}, not {kind!r}")
        return read_bank(folder / kind / "bank.hdf")

    def fitting_factors(self, space: str) -> tuple[Any, Any]:
        """A space's signals, and their fitting factors, (signal, bank), with the aligned bank first."""
        from skymax.formats.fitting_factors import read_fitting_factors

        folder, batches = self._space_folder(space), Config(**self.config).spaces[space].injections.batches
        paths = [folder / "fitting-factors" / f"{n}.hdf" for n in range(batches)]
        signals, factors, _ = read_fitting_factors(paths)
        return signals, factors.by_bank

    def maps(self, space: str) -> dict[str, Any]:
        """β over the `mass` and the `angle` plane, each with `x_edges`, `y_edges`, `value` and `error`."""
        return read_document(self._space_folder(space) / "maps.json", "maps")["found"]["maps"]

    def _space_folder(self, name: str) -> Path:
        if name not in self.summary:
            raise InputError(f"the study has only {', '.join(self.summary)}, and no space {name!r}")
        return self.folder / name

    def __repr__(self) -> str:
        rows = [["space", "bank", "templates", "effective fitting factor", "SNR threshold", "β (interval)"]]
        for name, space in self.summary.items():
            beta = "{:.3f} ({:.3f} to {:.3f})".format(*map(_number, (space["beta"], *space["beta_interval"])))
            for kind in KINDS:
                bank = space[kind]
                value, error = (_number(bank[f"effective_fitting_factor{end}"]) for end in ("", "_error"))
                fitting = f"{value:.4f} ± {error:.4f}"
                threshold = f"{_number(bank['threshold']):.2f} ({bank['threshold_estimate']})"
                # β is shown once, in the row of the precessing bank, which is the one that has a seed.
                shown_beta = beta if BANK_KINDS[kind].seed_kind else ""
                rows.append([name, kind, f"{bank['templates']:,}", fitting, threshold, shown_beta])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _number(value: float | None) -> float:
    """JSON holds NaN as null. This turns it back, so that it can be formatted."""
    return float("nan") if value is None else value


def load_study(folder: str | Path) -> FinishedStudy:
    """Read the study in an output folder of `skymax run`. The run must have written its report."""
    path = Path(folder).absolute() / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: holds no summary.json, so it is no finished study")
    try:
        summary = json.loads(read_text(path))
        require_known_format(path, max(space["provenance"]["format_version"] for space in summary.values()))
    except (json.JSONDecodeError, AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is cut off, or is not skymax's") from error
    return FinishedStudy(path.parent, summary)
