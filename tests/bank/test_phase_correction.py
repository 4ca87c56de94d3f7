import numpy as np
import pytest

from skymax.bank.phase_correction import CorrectedPhaseSpace
from skymax.bank.sketch import PhaseSpace
from skymax.config.spaces import PAPER_SPACES, SpaceConfig
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates

MODEL = Model("IMRPhenomXAS")


def draws(band, count, seed):
    region = SpaceConfig(**PAPER_SPACES["nsbh"] | {"chirp_mass": (3.4, 3.6)}).region()
    rng = np.random.default_rng(seed)
    return region.draw(rng, count, precessing=False, chirp_times=True, f_ref=band.f_lower)


@pytest.mark.parametrize("examples", [400, 50])
def test_a_proxy_comes_near_the_model_on_fresh_binaries_unless_examples_are_too_few(band, examples):
    known, fresh = draws(band, examples, 1), draws(band, 100, 2)
    plain = PhaseSpace(band, Templates.of(known, MODEL))
    true = plain.sketch(MODEL, fresh)
    before = plain.sketch(MODEL.proxy, fresh)
    after = CorrectedPhaseSpace(plain, MODEL, known).sketch(MODEL.proxy, fresh)

    def errors(for_proxy):
        """The mismatch, and the distance in the index, once each is centred in time."""
        delay = (for_proxy.phases - true.phases)[:, 0, :1]
        one, other = (own.waves[:, 0] + 1j * own.waves[:, 1] for own in (for_proxy, true))
        overlap = np.abs(np.sum(one * other.conj() * np.exp(1j * plain.angular * delay), axis=1))
        mismatch = 1 - overlap / np.linalg.norm(one, axis=1) / np.linalg.norm(other, axis=1)
        distance = np.linalg.norm((for_proxy.phases - true.phases)[:, 0, 1:], axis=1)
        return np.median(mismatch), np.median(distance)

    if examples == 400:
        assert np.all(np.less(errors(after), np.divide(errors(before), 3)))
    else:
        assert errors(after) == pytest.approx(errors(before), rel=1e-3)
