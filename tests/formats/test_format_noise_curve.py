import base64
import gzip
import io
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skymax.formats.noise_curve import read_noise_curve

BAND = (30.0, 1024.0)
read_psd = partial(read_noise_curve, amplitude=False, band=BAND)
read_asd = partial(read_noise_curve, amplitude=True, band=BAND)
CURVE = np.array([[10.5, 2.5e-44], [100.0, 1.5e-46], [2048.0, 3.5e-45]])


def as_text(rows):
    return "".join(f"{frequency} {value}\n" for frequency, value in rows)


def as_npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def xml_series(detector, values, f0=16, binary=False):
    columns = np.array([16.0 * np.arange(len(values)), values])
    stream = base64.b64encode(columns.astype("<f8").tobytes()).decode() if binary else as_text(columns.T)
    encoding = 'Encoding="base64,LittleEndian"' if binary else ""
    return (
        f'<LIGO_LW Name="REAL8FrequencySeries"><Param Name="f0:param">{f0}</Param><Array Type="real_8">'
        f'<Dim Scale="16">{len(values)}</Dim><Dim>2</Dim><Stream Delimiter=" " {encoding}>{stream}</Stream>'
        f'</Array><Param Name="instrument:param">{detector}</Param></LIGO_LW>'
    )


@pytest.mark.parametrize(
    "content",
    [
        "# f psd\n% more\n\n10.5 2.5e-44 # low\n100 1.5D-46\n2048 3.5e−45",
        "Run 3\n2015\nf (Hz),PSD\n10.5,2.5e-44,\n,,\n100,1.5e-46,\n2048,3.5e-45,\n",
        'f,psd\n"10,5","2,5e-44"\n100,"1,5e-46"\n2048,"3,5e-45"\n',
        ",f,psd\n0,10.5,2.5e-44\n1,100,1.5e-46\n2,2048,3.5e-45\n",
        "Fréquence;PSD\n10,5;2,5E-44\n100;1,5E-46\n2048;3,5E-45\n".encode("cp1252"),
        as_text([(0, 0), (2, 0), (4, "inf"), (6, "nan"), (8, 1), *CURVE, (4096, 0)]),
        as_text(CURVE[[2, 0, 1, 1]]),
        gzip.compress(as_text(CURVE).encode()),
        as_npy(CURVE),
        as_npy(CURVE.T),
        as_npy(np.rec.fromarrays(CURVE.T)),
    ],
    ids="comments titles quotes index code-page cutoff unsorted gzip npy npy-rows npy-records".split(),  # noqa: SIM905
)
def test_forms_of_one_curve(content, saved):
    curve = read_psd(saved(content))
    assert_array_equal([curve.frequencies, curve.psd], CURVE.T)


@settings(
    derandomize=True,
    max_examples=60,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    rows=st.dictionaries(st.floats(11, 2000), st.floats(1e-24, 1e-20), max_size=8),
    marks=st.sampled_from([",.", " .", "\t.", ";.", "|.", ", .", " ,", "\t,", ";,", "; ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_separator_and_encoding(rows, marks, encoding, newline, saved):
    rows = {10.0: 1e-22, **rows, 2048.0: 1e-23}
    text = newline.join(f"{f}{marks[:-1]}{asd}".replace(".", marks[-1]) for f, asd in rows.items())
    curve = read_asd(saved(text.encode(encoding)))
    assert_array_equal(curve.frequencies, sorted(rows))
    assert_allclose(curve.psd, [rows[f] ** 2 for f in sorted(rows)], rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("10 1e-46\n100 oops\n2048 1e-46", "line 2: expected two numbers, found '100 oops'"),
        ("10 1e-46 1e-45\n", "line 1: expected 2 columns (frequency and noise), found 3"),
        ("10,5,1,5e-46\n", "decimal commas need another separator"),
        ("10 1.5e-46\n2,048 1.5e-46\n", "line 2 has a comma inside a number"),
        ("1e-46\n2e-46\n", "line 1: expected 2 columns (frequency and noise), found 1"),
        ("f,psd\n10Hz,1e-46\n20,1e-46\n", "line 2: expected two numbers"),
        ("f,psd,note\n10,1e-46,low\n", "line 2: expected two numbers"),
        ("f,psd\n", "no rows of two numbers"),
        (as_text(CURVE[:, ::-1]), "swapped"),
        (as_text([*CURVE, (100, 3e-46)]), "gives 100 Hz twice"),
        (as_text(CURVE * [1, 1e41]), "is it scaled?"),
        (as_text([*CURVE, (200, "nan")]), "covers 10.5 to 100 Hz (it is nan at 200 Hz)"),
        (as_text([*CURVE, (200, 0)]), "covers 10.5 to 100 Hz (it is 0 at 200 Hz)"),
        (as_text(CURVE[1:]), "covers 100 to 2048 Hz, but 30 to 1024 Hz is needed"),
        (as_text(CURVE[:2]), "covers 10.5 to 100 Hz, but"),
        (as_npy(CURVE[:, 1]), "expected 2 columns"),
        (as_npy(CURVE.astype(object)), "expected 2 columns of real numbers"),
        (as_npy(CURVE)[:-8], "is cut off"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "npy",
)
def test_faults(content, cause, saved, refusal):
    assert cause in refusal(read_psd, saved(content))


def test_asd_and_psd_are_told_apart(saved, refusal):
    assert "use --psd or noise.psd" in refusal(read_asd, saved(as_text(CURVE)))
    assert "use --asd or noise.asd" in refusal(read_psd, saved(as_text(CURVE ** [1, 0.5])))


@pytest.mark.parametrize("ending", [[(1023, 1e-46)], [(1023, 1e-46), (1024, 0)], [(1023, 0)]])
def test_last_step_counts_as_covered(ending, saved, refusal):
    path = saved(as_text([(10, 1e-46), (1021, 1e-46), (1022, 1e-46), *ending]))
    assert_allclose(read_psd(path)(np.array(BAND)), 1e-46)
    assert "never extrapolated" in refusal(read_psd, path, band=(30, 1025.5))


def test_xml(saved, refusal):
    psd = np.linspace(1e-46, 2e-46, 70)
    path = saved(f"<LIGO_LW>{xml_series('H1', psd)}{xml_series('L1', 2 * psd, binary=True)}</LIGO_LW>")
    assert_array_equal(read_psd(path, detector="H1").psd, psd)
    assert_array_equal(read_psd(path, detector="L1").psd, 2 * psd)
    assert "name a detector: H1 (16 to 1120 Hz), L1" in refusal(read_psd, path)
    assert "no noise curves for V1" in refusal(read_psd, path, detector="V1")
    assert read_psd(saved(f"<LIGO_LW>{xml_series('H1', psd, f0=20)}</LIGO_LW>")).frequencies[1] == 36


def test_real_curves(real_file, refusal):
    asd, psd = real_file("psd/aLIGO_early_asd.txt"), real_file("psd/aLIGO_early_psd.txt")
    assert_array_equal(read_asd(asd).frequencies, read_psd(psd).frequencies)
    assert_array_equal(read_asd(asd).psd, read_psd(psd).psd)
    assert "--asd" in refusal(read_psd, asd)
    assert "--psd" in refusal(read_asd, psd)
    design = read_psd(real_file("psd/example_psd.txt"), band=(20, 4096))
    event = real_file("psd/coinc.xml")
    at = np.array([30.0, 100, 1000])
    assert_allclose(read_psd(event, detector="H1")(at), design(at), rtol=1e-3)
    assert "name a detector" in refusal(read_psd, event)
    assert "covers 0.125 to 8 Hz" in refusal(read_psd, real_file("psd/G211117_psd.xml.gz"), detector="H1")
