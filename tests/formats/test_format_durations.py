"""PyCBC cuts and bins a bank's templates by the `template_duration` that the file gives."""

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skymax.formats.bank import write_bank
from skymax.formats.lal_rows import template_durations
from skymax.formats.ligolw import read_table
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import Bank, make_binaries

ROWS = [(1.4, 1.4, 0.0, 0.0), (15.0, 1.3, -0.9, 0.0), (20.0, 3.0, 0.9, 0.1), (36.0, 29.0, 0.0, -0.2)]


@pytest.mark.parametrize("name", ["bank.hdf", "bank.xml"])
def test_a_bank_has_the_durations_that_pycbc_would_work_out(tmp_path, name):
    mass1, mass2, spin1z, spin2z = np.transpose(ROWS)
    bank = Bank.of(make_binaries(mass1, mass2, spin1z=spin1z, spin2z=spin2z), "IMRPhenomD", 25.0)
    write_bank(path := tmp_path / name, bank, Provenance())
    if name.endswith("xml"):
        found = read_table(path, "sngl_inspiral", {"template_duration": float}, bool)[0]["template_duration"]
    else:
        with h5py.File(path) as file:
            found = file["template_duration"][:]
    expected = [
        1.1 * lalsimulation.SimIMRPhenomDChirpTime(m1 * lal.MSUN_SI, m2 * lal.MSUN_SI, *spins, 25.0)
        for m1, m2, *spins in ROWS
    ]
    assert found == pytest.approx(expected, rel=0.03)


@given(st.floats(-1, 5), st.floats(0, 2), st.floats(-1, 1), st.floats(-1, 1), st.floats(3, 100))
def test_any_template_lasts_some_time(log_mass, log_ratio, spin1z, spin2z, f_lower):
    binaries = make_binaries(10**log_mass, 10 ** (log_mass - log_ratio), spin1z=spin1z, spin2z=spin2z)
    assert 0 < template_durations(binaries, np.array([f_lower]))[0] < np.inf
