import numpy as np
import pytest
from modes_helpers import heavy_binaries, modes_templates
from study import o4_band

from skymax.bank.neighbours import Neighbours
from skymax.waveforms.model import Model
from skymax.waveforms.templates import Templates


@pytest.mark.parametrize("source_is", ["LAL's waveform", "a template"])
def test_no_template_is_left_out_where_all_are_alike_and_each_has_many_chirps(source_is):
    """The Bayes factor sums over them, so a list of only the best thousand would make it too low."""
    bank = modes_templates(heavy_binaries(4000, 0, total_mass=(300, 400), mass_ratio=(1, 4)))
    source = (
        bank[[0]] if source_is == "a template" else Templates.of(bank.binaries[:1], Model("IMRPhenomXPHM"))
    )
    factors = np.eye(1, source.basis.size, dtype=complex)
    rows, matches = Neighbours(o4_band(), bank, source).of(source, factors, [1.0], 600)
    assert matches[-1] > 0.5
    assert sorted(rows) == list(range(len(bank)))
