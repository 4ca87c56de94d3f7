import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skymax.formats.bank import read_bank, write_bank
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import SPINS, Bank, is_precessing, make_binaries

MASSES = {"mass1": [10.0, 12.0], "mass2": [5.0, 6.0]}
ALIGNED = {**MASSES, "spin1z": [0.5, 0.1], "spin2z": [0.0, 0.2]}
PRECESSING = {**ALIGNED, "spin1x": [0.3, 0.0], "spin1y": [0.2, 0.0]}

templates = st.tuples(
    st.floats(5, 100),
    st.floats(1, 5),
    *[st.floats(-0.57, 0.57)] * 6,
    st.floats(0, np.pi),
    st.floats(10, 40),
    st.floats(10, 40),
    st.sampled_from(["", "IMRPhenomPv2", "SpinTaylorF2", 'odd,"<&\\name']),
)


@pytest.mark.parametrize("ending", ["hdf", "xml", "xml.gz"])
@settings(
    derandomize=True,
    max_examples=20,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(rows=st.lists(templates, max_size=4))
def test_round_trip_is_exact(ending, rows, tmp_path):
    *columns, f_lower = np.array([row[:-1] for row in rows]).reshape(-1, 11).T
    binaries = make_binaries(
        **dict(zip(("mass1", "mass2", *SPINS, "inclination", "f_ref"), columns, strict=True))
    )
    bank = Bank(binaries, np.array([row[-1] for row in rows], object), f_lower)
    write_bank(tmp_path / f"bank.{ending}", bank, Provenance())
    assert read_bank(tmp_path / f"bank.{ending}", f_lower=77).digest() == bank.digest()


def test_hdf_layout(tmp_path):
    bank = Bank.of(make_binaries(np.repeat([5.0, 6.0], 1000), 3.0), "", 30.0)
    write_bank(tmp_path / "bank.hdf", bank, Provenance(), {"proposals": 7})
    with h5py.File(tmp_path / "bank.hdf") as file:
        assert set(file.attrs["parameters"]) == set(file)
        assert all(file[name].dtype == "f8" for name in ("mass1", *SPINS, "inclination", "f_lower", "f_ref"))
        assert len(set(file["template_hash"][:])) == 2000
        assert file["approximant"].dtype.itemsize >= len("SEOBNRv4_ROM_NRTidalv2_NSBH")
        assert file.attrs["proposals"] == 7


def test_xml_opens_with_the_standard_library(tmp_path):
    from igwn_ligolw import lsctables, utils

    bank = Bank.of(make_binaries(10, 5, spin1x=0.5, inclination=1.25), "IMRPhenomPv2", 25.0)
    write_bank(tmp_path / "bank.xml.gz", bank, Provenance({"a": "<b>"}, seed=4), {"proposals": 7})
    document = utils.load_filename(str(tmp_path / "bank.xml.gz"))
    (row,) = lsctables.SnglInspiralTable.get_table(document)
    assert (row.mass1, row.spin1x, row.alpha3, row.alpha6) == (10, 0.5, 1.25, 25)
    params = {row.param: row.pyvalue for row in lsctables.ProcessParamsTable.get_table(document)}
    assert (params["--seed"], params["--proposals"], params["--settings"]) == (4, 7, '{"a": "<b>"}')


def test_bare_float32_hdf(hdf_file):
    columns = {name: np.float32(values) for name, values in ALIGNED.items()}
    bank = read_bank(hdf_file({**columns, "f_lower": [0, 20], "approximant": ["TaylorF2", ""]}), f_lower=25)
    assert list(bank.approximant) == ["TaylorF2", ""]
    assert list(bank.f_lower) == list(bank.binaries["f_ref"]) == [25, 20]
    assert not is_precessing(bank.binaries).any()


def test_sbank_empty_bank(hdf_file):
    assert len(read_bank(hdf_file({}, empty_file=True))) == 0


def test_single_spin_bank_that_lists_its_columns(hdf_file):
    columns = {**MASSES, "spin1z": [0.5, 0.1]}
    assert list(read_bank(hdf_file(columns, parameters=list(columns))).binaries["spin2z"]) == [0, 0]


def test_spin_rounded_above_one_is_brought_back(hdf_file):
    bank = read_bank(hdf_file({**ALIGNED, "spin1z": [1 + 1e-7, 1]}))
    assert 1 - 1e-12 < bank.binaries["spin1z"][0] <= bank.binaries["spin1z"][1] == 1


def test_old_xml(old_xml_file, saved):
    path = old_xml_file(
        "sngl_inspiral", {**PRECESSING, "alpha": [9, 9], "alpha3": [1.5, ""], "alpha6": [20, ""]}
    )
    bank = read_bank(path)
    assert list(bank.binaries["inclination"]) == [1.5, 0]
    assert list(bank.f_lower) == list(bank.binaries["f_ref"]) == [20, 30]
    assert read_bank(saved(path.read_text().encode("utf-16"))).digest() == bank.digest()


@pytest.mark.parametrize("masses", [(20.0, 8.0), (8.0, 20.0)])
@pytest.mark.parametrize("coa_phase", [0.0, 0.9])
def test_relabelling_keeps_the_waveform(masses, coa_phase, hdf_file):
    import lal
    import lalsimulation

    def amplitudes(row):
        polarisations = lalsimulation.SimInspiralChooseFDWaveform(
            *(row[name] * lal.MSUN_SI for name in ("mass1", "mass2")),
            *(row[name] for name in SPINS),
            *(1e6 * lal.PC_SI, row["inclination"], row["coa_phase"], 0, 0, 0, 2.0, 30.0, 256.0, 30.0),
            *(None, lalsimulation.IMRPhenomPv2),
        )
        return np.abs([series.data.data for series in polarisations])

    row = dict(zip(("mass1", "mass2", *SPINS), (*masses, 0.5, 0.3, 0.1, -0.2, 0.6, 0.3), strict=True))
    row |= {"inclination": 1.1, "coa_phase": coa_phase}
    (binary,) = read_bank(hdf_file({name: [value] for name, value in row.items()})).binaries
    assert (binary["mass1"], binary["coa_phase"]) == (20, coa_phase)
    assert_allclose(amplitudes(binary), amplitudes(row), rtol=1e-6)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"mass1": [1.0]}, "lacks the column mass2"),
        ({**MASSES, "spin1z": [0, 0]}, "lacks the column spin2z"),
        ({**ALIGNED, "spin1x": [0.1, 0]}, "lacks the column spin1y"),
        (PRECESSING, "which precessing templates need"),
        ({**MASSES, "mass2": [5, np.nan]}, "row 1, column mass2: found nan"),
        ({**MASSES, "mass2": [5, -1]}, "row 1, column mass2: found -1"),
        ({**MASSES, "mass1": [2e31, 5]}, "row 0, column mass1: found 2e+31"),
        ({**ALIGNED, "spin2z": [0, -1.01]}, "row 1, column spin2z: found 1.01"),
        ({**MASSES, "mass2": ["5", "x"]}, "column mass2"),
    ],
)
def test_faults_in_either_format(columns, cause, hdf_file, old_xml_file, refusal):
    assert cause in refusal(read_bank, hdf_file(columns))
    assert cause in refusal(read_bank, old_xml_file("sngl_inspiral", columns))


def test_faults_of_shape(hdf_file, old_xml_file, refusal):
    assert "mass2 has 1 rows, but mass1 has 2" in refusal(read_bank, hdf_file({**MASSES, "mass2": [1]}))
    assert "one-dimensional" in refusal(read_bank, hdf_file({**MASSES, "mass2": np.ones((2, 2))}))
    assert "lacks the column f_lower" in refusal(read_bank, hdf_file(MASSES, parameters=[*MASSES, "f_lower"]))
    assert "found the type ringdown" in refusal(read_bank, hdf_file(MASSES, injtype="ringdown"))
    assert "ends inside row 2" in refusal(
        read_bank, old_xml_file("sngl_inspiral", {**MASSES, "mass2": [1, "2,3"]})
    )


def test_real_banks(real_file):
    from_hdf, from_xml = (read_bank(real_file(f"banks/*SMALL*.{ending}")) for ending in ("hdf", "xml.gz"))
    assert len(from_hdf) == len(from_xml) == 1038
    for name in ("mass1", "mass2", "spin1z", "spin2z"):
        assert_allclose(np.sort(from_hdf.binaries[name]), np.sort(from_xml.binaries[name]), rtol=1e-6)
    aligned = read_bank(real_file("banks/*SBANK_FOR*"), f_lower=27)
    assert (len(aligned), set(aligned.f_lower), set(aligned.approximant)) == (2477, {27}, {""})
    path = real_file("banks/sbank-precessing*")
    precessing = read_bank(path)
    assert (len(precessing), set(precessing.approximant)) == (357, {"IMRPhenomPv2"})
    with h5py.File(path) as file:
        assert_array_equal(precessing.binaries["inclination"], file["inclination"])
