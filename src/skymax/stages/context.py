"""What every step starts from: a config, one of its spaces, and the things that are made from them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skymax.config import Config
from skymax.config.spaces import KINDS, CrossCheck, PlacementModels, SpaceConfig, TemplateModels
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
    """The changes to `config` that give every detector this one curve."""
    own = {name: {"psd": None, "asd": None} for name in config.noise.detectors}
    return {"noise": {"psd": psd, "asd": asd, "detectors": own}}


class Context:
    """Methods import what they need, so that a step which only reduces files never loads the kernels."""

    def __init__(self, config: Config, space: str | None = None) -> None:
        if space is not None and space not in config.spaces:
            raise InputError(f"--space {space}: the config has only {', '.join(config.spaces)}")
        self.config, self.name = config, space or ""
        self._bands: dict[str, NoiseBand] = {}

    @property
    def space(self) -> SpaceConfig:
        return self.config.spaces[self.name]

    def cross_check(self, label: str) -> CrossCheck | None:
        if label and label not in self.space.cross_checks:
            raise InputError(f"--cross-check {label}: spaces.{self.name}.cross_checks has no such key")
        return self.space.cross_checks.get(label)

    def band(self, detector: str | None = None) -> NoiseBand:
        """By default the reference detector's. Detectors with the same curve get the same object."""
        detector = detector or self.config.network.reference
        if detector not in self._bands:
            new = load_band(self.config.noise, detector)
            same = (
                band
                for band in self._bands.values()
                if np.array_equal(band.curve.frequencies, new.curve.frequencies)
                and np.array_equal(band.curve.psd, new.curve.psd)
            )
            self._bands[detector] = next(same, new)
        return self._bands[detector]

    def bands(self, detectors: Sequence[str] = ()) -> dict[str, NoiseBand]:
        return {detector: self.band(detector) for detector in detectors or self.config.network.detectors}

    def observers(self) -> dict[str, NoiseBand]:
        return self.bands(self.config.observers(self.name))

    def in_network(self) -> "Context":
        return Context(self.config.in_network(), self.name)

    def model(self, name: str) -> "Model":
        from skymax.waveforms.model import Model

        return Model(name, self.space.models.spin_order)

    def placement_model(self, kind: str) -> "Model":
        """The model that the config names for that kind of bank, with the kind's basis.

        A kind that borrows another's model needs it to be vectorised, and otherwise takes that one's default.
        """
        names, bank_kind = self.space.models.placement, BANK_KINDS[kind]
        key = next(key for key in bank_kind.model_keys if getattr(names, key))
        model = self.model(getattr(names, key))
        if key != bank_kind.model_keys[0] and not model.is_vectorised:
            model = self.model(getattr(PlacementModels(), key))
        return replace(model, basis=bank_kind.basis)

    def failures(self) -> "Failures":
        from skymax.waveforms.failures import Failures

        return Failures(self.config.max_waveform_failures)

    def read_bank(self, *banks: BankInput) -> Bank:
        from skymax.formats.bank import read_bank

        return Bank.join(
            [b if isinstance(b, Bank) else read_bank(b, self.config.noise.f_lower) for b in banks]
        )

    def templates(self, bank: Bank, band: NoiseBand, models: TemplateModels | None = None) -> "Templates":
        """`bank` under the config's template models, or under `models`."""
        from skymax.waveforms.templates import Templates

        names = [getattr(models or self.space.models.template, kind) for kind in KINDS]
        forced = [self.model(name) if name else None for name in names]
        placement = self.space.models.placement
        return Templates.from_bank(
            bank,
            band,
            (self.model(placement.aligned), self.model(placement.precessing)),
            (forced[0], forced[1]),
        )

    def strain(self, paths: Sequence[Path | str], detector: Any, channel: str | None = None) -> Strain:
        from skymax.formats.strain_files import read_strain_files

        try:
            return read_strain_files(paths, detector, channel or self.config.data.channels.get(detector))
        except InputError as error:
            raise InputError(f"{detector}: {error}") from error

    def provenance(self, settings: dict[str, Any], **more: Any) -> Provenance:
        return Provenance(settings | more, self.config.seed)
