import pytest

from skymax.errors import InputError
from skymax.formats.segments import read_segments

SPANS = [[1200000010.5, 1200000020], [1200000030, 1200000031]]


@pytest.mark.parametrize(
    "text",
    [
        "1200000010.5 1200000020\n1200000030 1200000031",
        "# seg start stop duration\n0\t1200000030\t1200000031\t1\n1\t1200000010.5\t1200000020\t9.5\n",
        'start,end,why\r\n1200000010.5,1200000020,"a lorry"\r\n1200000030,1200000031,rain 2\r\n',
        "start;end\n1200000010,5;1200000020\n1200000030;1200000031\n",
        "1200000010.5 1200000016 5.5\n\n1200000015 1200000020 5\n1.20000003e9 1200000031 1 # overlaps join",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_usual_forms(tmp_path, text, encoding):
    (tmp_path / "vetoes").write_bytes(text.encode(encoding))
    assert read_segments(tmp_path / "vetoes").tolist() == SPANS


@pytest.mark.parametrize("text", ["", "# none\n", "start end\n"])
def test_no_rows_are_no_spans(tmp_path, text):
    (tmp_path / "vetoes").write_text(text)
    assert read_segments(tmp_path / "vetoes").shape == (0, 2)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1200000040", "expected a GPS start and end"),
        ("1200000040 5", "before its start"),
        ("1200000040 1200000050 3", "should be the duration"),
        ("from 1200000040 to 1200000050", "expected a GPS start and end"),
        ("1200000040 nan", "expected a GPS start and end"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    (tmp_path / "vetoes").write_text(f"1200000010 1200000020\n{row}\n")
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_segments(tmp_path / "vetoes")
