import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skymax.formats.injections import read_injections, write_injections
from skymax.formats.provenance import Provenance
from skymax.physics.parameters import CORE_FIELDS, Injections, is_precessing, make_binaries

MASSES = {"mass1": [10.0, 3.0], "mass2": [5.0, 6.0]}
STATIC = {"ra": 1.0, "dec": 0.5, "polarization": 2.0, "inclination": 0.25, "distance": 100.0, "tc": 1e9}

angle = st.floats(0, 1.5)
signals = st.tuples(
    *(st.floats(5, 100), st.floats(1, 5), *[st.floats(-0.57, 0.57)] * 6, angle, angle, st.floats(10, 40)),
    *(angle, angle, angle, st.floats(0, 2e9), st.floats(1, 1e4), st.floats(0, 10)),
)


@pytest.mark.parametrize("ending", ["hdf", "xml.gz"])
@settings(
    derandomize=True,
    max_examples=20,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(rows=st.lists(signals, max_size=4))
def test_round_trip(ending, rows, tmp_path):
    columns = np.array(rows).reshape(-1, 17).T
    written = Injections(make_binaries(**dict(zip(CORE_FIELDS, columns[:11], strict=True))), *columns[11:])
    write_injections(tmp_path / f"injections.{ending}", written, Provenance())
    found = read_injections(tmp_path / f"injections.{ending}")
    for name in ("binaries", "ra", "dec", "polarization", "distance", "weight"):
        assert_array_equal(getattr(found, name), getattr(written, name))
    assert_allclose(found.tc, written.tc, rtol=1e-15, atol=1e-9)


@pytest.mark.parametrize(
    ("frequencies", "f_ref"),
    [({}, 25), ({"f_lower": 18, "f_ref": 0}, 18), ({"f_lower": 18, "f_ref": "20"}, 20)],
)
def test_pycbc_static_arguments(frequencies, f_ref, hdf_file):
    static = STATIC | frequencies
    found = read_injections(
        hdf_file({**MASSES, "spin1z": [0.1, 0.2]}, static_args=list(static), **static), 25
    )
    assert list(found.binaries["f_ref"]) == [f_ref, f_ref]
    assert list(found.binaries["mass1"]) == [10, 6]
    assert list(found.binaries["spin2z"]) == [0, 0.2]
    assert (list(found.binaries["coa_phase"]), list(found.binaries["swapped"])) == ([0, 0], [0, 1])
    assert (list(found.dec), list(found.weight)) == ([0.5, 0.5], [1, 1])


def test_only_static_arguments_make_one_injection(hdf_file):
    assert len(read_injections(hdf_file({}, mass1=10, mass2=5, **STATIC))) == 1


def test_old_xml(old_xml_file, refusal):
    columns = MASSES | {name: [1, 1] for name in ("longitude", "inclination", "polarization", "distance")}
    columns |= {"geocent_end_time": [10**9] * 2, "geocent_end_time_ns": [0, 250_000_000], "f_lower": [14, 0]}
    assert "lacks the column latitude (dec)" in refusal(
        read_injections, old_xml_file("sim_inspiral", columns)
    )
    found = read_injections(
        old_xml_file("sim_inspiral", columns | {"latitude": [-0.5, 0.5], "alpha": [3, 3]})
    )
    assert list(found.tc) == [1e9, 1e9 + 0.25]
    assert list(found.binaries["f_ref"]) == [14, 30]
    assert (list(found.dec), list(found.weight)) == ([-0.5, 0.5], [1, 1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dec": 45}, "row 0, column dec: found 45"),
        ({"distance": 0}, "row 0, column distance"),
        ({"weight": -1}, "row 0, column weight"),
        ({"ra": "north"}, "the attribute ra is 'north'"),
        ({"spin1_a": 0.5}, "gives spins as spin1_a"),
        ({"spin1_a": 0.5, "spin1_polar": 1.0}, "lacks the column spin1_azimuthal"),
        ({"spin1z": 0.5, "xi2": 0.3, "static_args": ["xi2"]}, "gives spins as xi2"),
        ({"injtype": "ringdown"}, "found the type ringdown"),
    ],
)
def test_faults(change, cause, hdf_file, refusal):
    assert cause in refusal(read_injections, hdf_file(MASSES, **STATIC | change))


def test_real_injections(real_file):
    precessing = read_injections(real_file("injections/injection0.xml"))
    assert (len(precessing), set(precessing.binaries["f_ref"])) == (35, {14})
    assert is_precessing(precessing.binaries).all()
    aligned = read_injections(real_file("injections/HL-*"))
    assert len(aligned) == 10278
    assert not is_precessing(aligned.binaries).any()
    assert aligned.tc[0] == pytest.approx(1127271633.104704, abs=1e-6, rel=0)


@pytest.mark.parametrize(("polar", "cartesian"), ["12", "21"])
def test_one_body_in_polar_form(polar, cartesian, hdf_file):
    spins = {f"spin{polar}_{part}": [value] for part, value in (("a", 0.5), ("polar", np.float32(np.pi)))}
    path = hdf_file(spins | {f"spin{cartesian}z": [0.1]}, mass1=20, mass2=8, **STATIC)
    found = read_injections(path).binaries
    assert (found[f"spin{polar}z"], found[f"spin{cartesian}z"]) == (pytest.approx(-0.5), 0.1)
    assert not is_precessing(found).any()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"srcmass1": [10.0], "srcmass2": [5.0], "redshift": [0.5], "distance": [3e3]}, {"mass2": 7.5}),
        ({"mass1": [10.0], "q": [2.0]}, {"mass2": 5, "distance": 1, "inclination": 0}),
        ({"mchirp": [200**0.6 / 30**0.2], "q": [0.5], "spin1z": [0.3]}, {"mass1": 20, "spin2z": 0.3}),
        ({"mass1": [2.8], "mass2": [2.8], "chirp_distance": [100.0]}, {"distance": 100 * 2 ** (5 / 6)}),
        ({"mass1": [9.0], "mass2": [5.0], "spin1x": [0.4]}, {"spin1x": 0.4, "spin1y": 0, "spin1z": 0}),
        ({"mass1": [9.0], "mass2": [5.0], "ra": [3.0]}, {"ra": 1.0}),  # as in PyCBC, the static one wins
    ],
)
@pytest.mark.parametrize("group", ["/", "injections"])
def test_what_pycbcs_writer_makes(given, expected, group, tmp_path):
    static = {name: STATIC[name] for name in ("ra", "dec", "polarization", "tc")}
    with h5py.File(tmp_path / "signals.hdf", "w") as file:
        file.require_group(group).update(given)
        file[group].attrs.update(static, static_args=list(static), injtype="cbc")
        file["samples/mass1"] = [1.0, 2.0]  # as in the output of pycbc_inference
    found = read_injections(tmp_path / "signals.hdf")
    for name, value in expected.items():
        assert (getattr(found, name) if hasattr(found, name) else found.binaries[name]) == pytest.approx(
            [value]
        )


def test_empty_cells_of_spins_are_zero_but_a_nan_is_refused(old_xml_file, refusal):
    columns = {"mass1": [9, 9], "mass2": [5, 5], "spin1x": ["", ""], "spin1y": ["", ""], "spin1z": [0.3, ""]}
    columns |= {"geocent_end_time": [10**9] * 2, "geocent_end_time_ns": ["", 500_000_000]}
    columns |= {name: [1, 1] for name in ("longitude", "latitude", "inclination", "polarization", "distance")}
    found = read_injections(old_xml_file("sim_inspiral", columns))
    assert (list(found.binaries["spin1z"]), list(found.tc)) == ([0.3, 0], [1e9, 1e9 + 0.5])
    for name, cell in (("spin1z", "nan"), ("mass2", "")):
        spoiled = old_xml_file("sim_inspiral", columns | {name: [cell, cell]})
        assert f"row 0, column {name}" in refusal(read_injections, spoiled)


def test_an_attribute_that_records_a_range_is_no_column(hdf_file):
    path = hdf_file(MASSES, **STATIC, chirp_mass=[3.0, 7.0], q="uniform")
    assert list(read_injections(path).binaries["mass1"]) == [10, 6]
