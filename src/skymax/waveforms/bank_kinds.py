"""The kinds of bank that skymax places, by the names that `--kind` and a space's config give them."""

from typing import NamedTuple

from skymax.waveforms.basis import HARMONICS, MODES, POLARISATIONS, TemplateBasis


class BankKind(NamedTuple):
    """One kind of bank.

    basis: that of its templates
    precesses: whether its templates have in-plane spins
    model_keys: the keys of `models.placement` that can name its waveform model, in order of preference
    seed_kind: the kind of bank that it only adds templates to, or ""

    The rest only serve estimates of cost:
    usual_filters: the number of filters that most of its templates have
    trigger_hz: one template's rate of triggers above an SNR of 5, in Gaussian noise
    coarse_share: the share of its templates that the coarse bank, a quick first placement, places
    """

    basis: TemplateBasis
    precesses: bool
    model_keys: tuple[str, ...]
    seed_kind: str = ""
    usual_filters: int = 1
    trigger_hz: float = 0.003
    coarse_share: float = 0.01

    @property
    def has_prediction(self) -> bool:
        """Whether its threshold can be predicted by formula, as well as sampled."""
        return self.basis.rule.has_rate_formula


BANK_KINDS = {
    "aligned": BankKind(POLARISATIONS, False, ("aligned",), coarse_share=0.25),
    "precessing": BankKind(
        POLARISATIONS, True, ("precessing",), "aligned", usual_filters=2, trigger_hz=0.012
    ),
    "fine": BankKind(POLARISATIONS, False, ("aligned",)),
    "harmonic": BankKind(HARMONICS, True, ("harmonic", "precessing"), usual_filters=3),
    "modes": BankKind(MODES, True, ("modes",), usual_filters=4),
    "aligned_modes": BankKind(MODES, False, ("aligned_modes",), usual_filters=2),
}
