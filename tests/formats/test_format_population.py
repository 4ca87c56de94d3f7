import pickle

import h5py
import numpy as np
import pytest
from astropy.cosmology import Planck18
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skymax.errors import InputError
from skymax.formats.config import load_config, override
from skymax.formats.population import read_population
from skymax.stages.study.injections import sampler

FORMS = {
    "commas": "mass1_source,mass2_source,spin1z,spin2z,weight\n30,20,0.5,0,1\n8,9.5,0.1,-0.2,3\n",
    "a spreadsheet's": '\ufeffMy draws;;;;\r\n"M1";"M2";"Spin1z";"spin2z";"Weights";\r\n'
    "30;20;0,5;0;1;\r\n;;;;\r\n8;9,5;0,1;−0,2;3;\r\n",
    "numpy's": "# srcmass1 srcmass2 spin_1z spin_2z weight\n3e1 20 .5 0 1\n# a note\n8 9.5 .1 -.2 3",
    "two files joined": "Mass 1,Mass 2,spin1z,spin2z,weight\n30,20,0.5,0,1\n"
    "Mass 1,Mass 2,spin1z,spin2z,weight\n8,9.5,0.1,-0.2,3\n",
    "pandas'": ",mass_1,mass_2,spin1z,spin2z,weight\n0,30,20,0.5,0,1\n1,8,9.5,0.1,-0.2,3\n",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_text_in_any_usual_form(tmp_path, text):
    (tmp_path / "draws").write_bytes(text.encode())
    binaries, weight = read_population(tmp_path / "draws")
    assert binaries[["mass1", "mass2", "spin1z", "spin2z"]].tolist() == [
        (30, 20, 0.5, 0),
        (9.5, 8, -0.2, 0.1),
    ]
    assert weight.tolist() == [1, 3]


def test_hdf_with_tilts_prefers_source_masses_and_names_the_rest(tmp_path, caplog):
    with h5py.File(tmp_path / "draws.hdf", "w") as file:
        file.update(
            mass_1=[45.0],
            mass_1_source=[30.0],
            mass_2_source=[20.0],
            redshift=[0.5],
            a_1=[0.6],
            tilt_1=[np.pi / 3],
        )
    (binary,), _ = read_population(tmp_path / "draws.hdf")
    assert (binary["mass1"], binary["spin1z"]) == (30, pytest.approx(0.3))
    assert np.hypot(binary["spin1x"], binary["spin1y"]) == pytest.approx(0.6 * np.sin(np.pi / 3))
    assert "not used: mass_1, redshift" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("30 20\n", "known headings"),
        ("m1,m2\n30,x\n", "line 2, column m2"),
        ("m1,m2\n30,5,20\n", "line 2: has 3 columns"),
        ("m1;m2\n30,5;20.5\n", "one decimal mark"),
        ("m1,m2,m2\n30,20,10\n", "two columns named m2"),
        ("m1,m2,z\n30,20,1\n", "may be redshifted"),
        ("m1,m2,weight\n30,20,-1\n", "0 or more"),
        ("m1,m2,weight\n30,20,0\n", "no row with any weight"),
        ("m1,weight\n30,1\n", "lacks the column mass2"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, cause):
    (tmp_path / "draws").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_population(tmp_path / "draws")


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#REF!"])
def test_a_row_that_starts_with_a_spreadsheets_error_is_no_comment(tmp_path, cell):
    (tmp_path / "draws").write_text(f"mass1,mass2\n# a comment\n30,20\n{cell},10\n")
    with pytest.raises(InputError, match="line 4, column mass1"):
        read_population(tmp_path / "draws")


def read(tmp_path, mass_frame=None, **columns):
    rows = np.transpose(np.broadcast_arrays(*map(np.atleast_1d, columns.values())))
    np.savetxt(tmp_path / "draws", rows, "%.17g", ",", header=",".join(columns), comments="")
    return read_population(tmp_path / "draws", mass_frame)


SOURCE = {"mass_1_source": 14.0, "mass_2_source": 7.0}
CHIRP_MASS = 98**0.6 / 21**0.2


@pytest.mark.parametrize(
    "masses",
    [
        {"mass_1_source": 14, "mass_ratio": 0.5},
        {"mass_1_source": 14, "mass_ratio": 2},
        {"m2_source": 7, "q": 0.5},
        {"chirp_mass_source": CHIRP_MASS, "q": 0.5},
        {"srcmchirp": CHIRP_MASS, "q": 2},
        {"total_mass_source": 21, "symmetric_mass_ratio": 2 / 9},
        {"mtot_source": 21, "m2_source": 7},
        {"M1 (Msun)": 14, "M2 [Msun]": 7},
        {"mass_1_source": 14, "mass_1": 21, "mass_2": 10.5},
        {"mass1_det": 21, "mass2_det": 10.5, "z": 0.5},
        {"mass1": 14, "mass2": 7, "mass1_detector": 21, "z": 0.5},
    ],
    ids=" ".join,
)
def test_masses_in_any_form(tmp_path, masses):
    (binary,), _ = read(tmp_path, **masses, chi_1=0.6)
    assert binary[["mass1", "mass2", "spin1z"]].tolist() == pytest.approx((14, 7, 0.6))


@pytest.mark.parametrize("name", ["d_luminosity", "luminosity_distance", "DL", "distance_Mpc"])
def test_masses_beside_a_distance_need_their_frame(tmp_path, name):
    draws = {"m1": 21.0, "m2": 10.5, name: Planck18.luminosity_distance(0.5).value}
    with pytest.raises(InputError, match=r"set population\.mass_frame"):
        read(tmp_path, **draws)
    assert read(tmp_path, "source", **draws)[0]["mass1"] == 21
    assert read(tmp_path, "detector", **draws)[0]["mass1"] == pytest.approx(14, rel=1e-4)


@given(
    st.floats(0.05, 1), st.floats(0.01, 3.13), st.floats(0, 6.28), st.sampled_from("12"), st.integers(0, 4)
)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
def test_each_bodys_spin_may_have_any_form(tmp_path, size, tilt, azimuth, body, form):
    along, across = size * np.cos(tilt), size * np.sin(tilt)
    x, y, other = across * np.cos(azimuth), across * np.sin(azimuth), "12".replace(body, "")
    spin = [
        {"s#x": x, "s#y": y, "s#z": along},
        {"a_#": size, "tilt_#": tilt, "phi_#": azimuth},
        {"spin#_magnitude": size, "cos_tilt_#": np.cos(tilt), "spin#_azimuthal_angle": azimuth},
        {"a_#": size, "spin_#z": along, "phi_#": azimuth},
        {"chi_#": along, "chi_#_in_plane": across, "phi_#": azimuth},
    ][form]
    spin = {name.replace("#", body): value for name, value in spin.items()} | {f"chi_{other}": -0.2}
    (binary,), _ = read(tmp_path, **SOURCE, **spin)
    assert [binary[f"spin{body}{axis}"] for axis in "xyz"] == pytest.approx([x, y, along], abs=1e-9)
    assert [binary[f"spin{other}{axis}"] for axis in "xyz"] == [0, 0, -0.2]


def test_azimuths_are_drawn_but_keep_their_difference_and_weights_may_be_logarithms(tmp_path):
    spins = {"a_1": 0.5, "a_2": 0.5, "tilt_1": 1.0, "tilt_2": 2.0, "phi_12": 0.7}
    binaries, weight = read(tmp_path, **SOURCE, **spins, log_weight=-2000 - np.arange(400) / 400)
    first, second = (binaries[f"spin{body}x"] + 1j * binaries[f"spin{body}y"] for body in "12")
    assert np.angle(second / first) == pytest.approx(0.7)
    assert abs(np.mean(first / abs(first))) < 0.15
    assert weight == pytest.approx(np.exp(-np.arange(400) / 400))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (SOURCE | {"primary_spin": 0.5}, "gives spins as primary_spin"),
        (SOURCE | {"spin1z": 0.1, "spin_2": 0.5}, "gives spins as spin_2"),
        (SOURCE | {"chi_eff": 0.2}, "gives spins as chi_eff"),
        (SOURCE | {"chi_1": 0.3, "chi_eff": 0.4}, "gives spins as chi_eff"),
        (SOURCE | {"chi_1": 0.3, "chi_2": 0.3, "chi_p": 0.4}, "gives spins as chi_p"),
        (SOURCE | {"a_1": 0.5}, "lacks the column spin1_polar"),
        (SOURCE | {"chi_1": 0.5, "cos_tilt_1": 0.2}, "lacks the column spin1_a"),
        (SOURCE | {"a_1": 0.5, "tilt_1": 60}, "an angle in radians"),
        (SOURCE | {"a_1": 0.5, "tilt_1": 1.0, "spin1z": 0.5}, "magnitude and angles give"),
        (SOURCE | {"lambda_tilde": 300}, "gives tides as lambda_tilde"),
        ({"m1_source": 14, "q": [0.5, 2]}, "all on one side of 1"),
        ({"m1": 14, "m2": 7, "comoving_distance": 900}, "may be redshifted"),
        ({"m1_det": 14, "m2_det": 7}, "lacks the column redshift"),
        ({"m1_det": 14, "m2_det": 7, "dl": 2.8}, "may not be in Mpc"),
    ],
)
def test_what_would_give_a_wrong_population_is_refused(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, **columns)


NAMES, VALUES = ["mass1_source", "mass2_source", "spin1z"], np.array([[14.0, 12.0, 0.1], [9.0, 8.0, -0.3]])


def as_records(file):
    file["events"] = np.rec.fromarrays(VALUES.T, names=NAMES)
    file["others"] = file["events"][:1]


def as_group(file):
    file.create_group("run/draws").update(zip(NAMES, VALUES.T, strict=True))


def as_pandas_frame(file):
    group, names = file.create_group("frame"), np.array(NAMES, "S")
    group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=2)
    group.update(axis0=names, axis1=[0, 1], block0_items=names[[2, 0]], block0_values=VALUES[:, [2, 0]])
    group.update(block1_items=names[[1]], block1_values=VALUES[:, [1]].astype(int))


def as_pandas_table(file):
    file["frame/table"] = np.array(list(enumerate(VALUES)), [("index", int), ("values_block_0", float, 3)])
    file["frame/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(NAMES, 0))
    file.create_group("frame/_i_table/mass1_source")


@pytest.mark.parametrize("layout", [as_records, as_group, as_pandas_frame, as_pandas_table])
def test_a_table_anywhere_in_an_hdf_file(tmp_path, layout):
    with h5py.File(tmp_path / "draws.hdf", "w") as file:
        layout(file)
    binaries, _ = read_population(tmp_path / "draws.hdf")
    assert np.array_equal(binaries[["mass1", "mass2", "spin1z"]].tolist(), VALUES)


def test_two_tables_leave_the_choice_to_the_user(tmp_path, refusal):
    with h5py.File(tmp_path / "draws.hdf", "w") as file:
        as_group(file), as_pandas_frame(file)
    assert "several tables (frame, run/draws)" in refusal(read_population, tmp_path / "draws.hdf")


def test_a_compression_that_h5py_lacks_is_not_called_damage(tmp_path, refusal):
    with h5py.File(tmp_path / "draws.hdf", "w") as file:
        column = file.create_dataset("mass1", (4,), float, compression=32001, allow_unknown_filter=True)
        column.id.write_direct_chunk((0,), bytes(32))
    assert "a filter that h5py lacks" in refusal(read_population, tmp_path / "draws.hdf")


def test_gwfishs_draws(real_file, refusal):
    path = real_file("populations/BBH_pop_test.hdf5")
    assert "mass_frame" in refusal(read_population, path)
    binaries, _ = read_population(path, "source")
    assert len(binaries) == 100
    assert binaries[["mass1", "mass2"]][0].tolist() == pytest.approx((27.2018994, 8.53831167))


def test_the_config_gives_the_frame(tmp_path):
    (tmp_path / "draws.csv").write_text("m1,m2,redshift\n28,24,1\n")
    population = {"masses": "file", "file": str(tmp_path / "draws.csv"), "mass_frame": "detector"}
    config = override(load_config("demo"), {"spaces": {"bbh": {"population": population}}})
    drawn = sampler(config.spaces["bbh"], 30.0)(np.random.default_rng(0), 500)
    assert drawn.binaries["mass1"].min() == pytest.approx(14, rel=0.01)
