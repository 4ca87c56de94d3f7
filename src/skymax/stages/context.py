"""`Context`, which every step starts from: a config, one of its spaces, and what is made from them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skymax.config import Config
from skymax.config.spaces import CrossCheck, PlacementModels, SpaceConfig, TemplateModels
from skymax.errors import InputError
from skymax.formats.config import load_band
from skymax.formats.provenance import Provenance
from skymax.physics.grid import NoiseBand
from skymax.physics.parameters import Bank
from skymax.strain.series import Strain
from skymax.waveforms.bank_kinds import BANK_KINDS

if TYPE_CHECKING:
    from skymax.waveforms.failures import Failures
    from skymax.waveforms.model import Model
    from skymax.waveforms.templates import Templates

BankInput = Bank | Path | str


def with_curve(config: Config, psd: str | None, asd: str | None) -> dict[str, Any]:
    """The changes to `config` that give every detector this one noise curve."""
    cleared = {name: {"psd": None, "asd": None} for name in config.noise.detectors}
    return {"noise": {"psd": psd, "asd": asd, "detectors": cleared}}


class Context:
    """Turns the names in a config into noise bands, waveform models, templates and strain.

    config: the whole config
    name: the name of the *space* (ranges of masses and spins) that the step works on, or "" for none

    The methods import what they need, so that a step which only reduces files never loads the kernels.
    """

    def __init__(self, config: Config, space: str | None = None) -> None:
        if space is not None and space not in config.spaces:
            raise InputError(f"--space {space}: the config has only {', '.join(config.spaces)}")
        self.config, self.name = config, space or ""
        self._bands: dict[str, NoiseBand] = {}

    @property
    def space(self) -> SpaceConfig:
        return self.config.spaces[self.name]

    def cross_check(self, label: str) -> CrossCheck | None:
        """The settings of the space's cross-check of that `label`, or None if the label is empty."""
        if label and label not in self.space.cross_checks:
            raise InputError(f"--cross-check {label}: spaces.{self.name}.cross_checks has no such key")
        return self.space.cross_checks.get(label)

    def band(self, detector: str | None = None) -> NoiseBand:
        """A detector's noise band, by default the reference detector's. Equal curves share one object."""
        detector = detector or self.config.network.reference
        if detector not in self._bands:
            band = load_band(self.config.noise, detector)
            for known in self._bands.values():
                same_frequencies = np.array_equal(known.curve.frequencies, band.curve.frequencies)
                if same_frequencies and np.array_equal(known.curve.psd, band.curve.psd):
                    band = known
                    break
            self._bands[detector] = band
        return self._bands[detector]

    def bands(self, detectors: Sequence[str] = ()) -> dict[str, NoiseBand]:
        return {detector: self.band(detector) for detector in detectors or self.config.network.detectors}

    def observers(self) -> dict[str, NoiseBand]:
        """The noise bands of the detectors in which signals are weighed: see `Config.observers`."""
        return self.bands(self.config.observers(self.name))

    def in_network(self) -> "Context":
        """This context, but with every detector of the network among the `observers`."""
        return Context(self.config.in_network(), self.name)

    def model(self, name: str) -> "Model":
        from skymax.waveforms.model import Model

        return Model(name, self.space.models.spin_order)

    def signal_model(self) -> "Model":
        return self.model(self.space.models.signal)

    def placement_model(self, kind: str) -> "Model":
        """The waveform model that places that `kind` of bank, with the kind's template basis.

        If the config names no model for the kind, it borrows another kind's. A borrowed model must be
        vectorised, and one that is not gives way to that other kind's default.
        """
        names, bank_kind = self.space.models.placement, BANK_KINDS[kind]
        key = next(key for key in bank_kind.model_keys if getattr(names, key))
        model = self.model(getattr(names, key))
        if key != bank_kind.model_keys[0] and not model.is_vectorised:
            model = self.model(getattr(PlacementModels(), key))
        return replace(model, basis=bank_kind.basis)

    def failures(self) -> "Failures":
        """A fresh count of failed waveforms, which stops a job if more fail than the config allows."""
        from skymax.waveforms.failures import Failures

        return Failures(self.config.max_waveform_failures)

    def read_bank(self, *banks: BankInput) -> Bank:
        """Join some `banks` into one, reading those that are files."""
        from skymax.formats.bank import read_bank

        f_lower = self.config.noise.f_lower
        return Bank.join([bank if isinstance(bank, Bank) else read_bank(bank, f_lower) for bank in banks])

    def templates(self, bank: Bank, band: NoiseBand, models: TemplateModels | None = None) -> "Templates":
        """Pair each row of `bank` with the waveform model that makes it.

        The `models`, by default the config's template models, replace those that the rows name. A row that is
        left with none gets the placement model.
        """
        from skymax.waveforms.templates import Templates

        models, placement = models or self.space.models.template, self.space.models.placement
        defaults = self.model(placement.aligned), self.model(placement.precessing)
        aligned, precessing = (self.model(n) if n else None for n in (models.aligned, models.precessing))
        return Templates.from_bank(bank, band, defaults, (aligned, precessing))

    def strain(self, paths: Sequence[Path | str], detector: Any, channel: str | None = None) -> Strain:
        from skymax.formats.strain_files import read_strain_files

        try:
            return read_strain_files(paths, detector, channel or self.config.data.channels.get(detector))
        except InputError as error:
            raise InputError(f"{detector}: {error}") from error

    def provenance(self, settings: dict[str, Any], **extra_settings: Any) -> Provenance:
        """The record that an output file keeps of how it was made. See `dependencies` for `settings`."""
        return Provenance(settings | extra_settings, self.config.seed)
