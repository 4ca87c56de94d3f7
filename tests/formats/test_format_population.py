import h5py
import numpy as np
import pytest

from skymax.errors import InputError
from skymax.formats.population import read_population

FORMS = {
    "commas": "mass1_source,mass2_source,spin1z,spin2z,weight\n30,20,0.5,0,1\n8,9.5,0.1,-0.2,3\n",
    "a spreadsheet's": '\ufeffMy draws;;;;\r\n"M1";"M2";"Spin1z";"spin2z";"Weights";\r\n'
    "30;20;0,5;0;1;\r\n;;;;\r\n8;9,5;0,1;−0,2;3;\r\n",
    "numpy's": "# srcmass1 srcmass2 spin_1z spin_2z weight\n3e1 20 .5 0 1\n# a note\n8 9.5 .1 -.2 3",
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
    assert "not used: redshift" in caplog.text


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
