import json

import h5py
import numpy as np
import pytest
from study import SHARED_DATA, needs_real_data

from skymax.errors import InputError
from skymax.formats.segments import read_segments

SEGMENTS = [[1200000010.5, 1200000020], [1200000030, 1200000031]]


@pytest.mark.parametrize(
    "text",
    [
        "1200000010.5 1200000020\n1200000030 1200000031",
        "# seg start stop duration\n0\t1200000030\t1200000031\t1\n1\t1200000010.5\t1200000020\t9.5\n",
        'start,end,why\r\n1200000010.5,1200000020,"a lorry"\r\n1200000030,1200000031,rain 2\r\n',
        "start;end\n1200000010,5;1200000020\n1200000030;1200000031\n",
        "1200000010.5 1200000016 5.5\n\n1200000015 1200000020 5\n1.20000003e9 1200000031 1 # overlaps join",
        "1200000010,5 1200000020\n1200000030 1200000031,0\n",
        "start duration\n1200000010.5 9.5\n1200000030 1\n",
        "[[1200000010.5 ... 1200000020)\n [1200000030 ... 1200000031)]",
        "[1200000010.5, 1200000020]\n[1200000030, 1200000031]\n",
        "1200000015.25 4.25 0.5\n1200000030.5 0.25 0.25\n",
        "detector,start,end,cause\nH1,1200000010.5,1200000020,gate\nL1,1,2,veto\nH1,1200000030,1200000031,x",
        json.dumps(SEGMENTS),
        json.dumps({"id": "H1_CBC_CAT2", "start": 1200000000, "end": 1200000100, "segments": SEGMENTS}),
        json.dumps({"next": None, "results": [{"start": start, "stop": end} for start, end in SEGMENTS]}),
        json.dumps(
            {"ifo": "H1", "name": "TEST", "version": 1, "known": [[0, 2e9]], "active": SEGMENTS}, indent=1
        ),
        json.dumps({"L1": [[1, 2]], "H1": SEGMENTS}),
        json.dumps([{"ifo": "L1", "name": "A", "active": [[1, 2]]}, {"ifo": "H1", "active": SEGMENTS}]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_usual_forms(tmp_path, text, encoding):
    (tmp_path / "vetoes").write_bytes(text.encode(encoding))
    assert read_segments(tmp_path / "vetoes", "H1").tolist() == SEGMENTS


@pytest.mark.parametrize("text", ["", "# none\n", "start end\n", "[]", '{"segments": []}'])
def test_no_rows_are_no_segments(tmp_path, text):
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


@pytest.mark.parametrize(
    ("text", "purpose", "segments"),
    [
        ("0 40 40", "vetoes", [[0, 40]]),
        ("0 40 40\n50 52 2", "segments", [[0, 40], [50, 52]]),
        ("0 10 20\n1 30 40", "vetoes", [[10, 20], [30, 40]]),
        ("0 0 20 20\n1 30 40 10", "vetoes", [[0, 20], [30, 40]]),
        ("30 0.25 0.5", "vetoes", [[29.25, 30.75]]),
        ("1 2 1", "gates", [[-2, 4]]),
        ("1200000000 1200000004 4", "gates", [[1200000000, 1200000004]]),
    ],
)
def test_three_columns_are_told_apart_also_near_time_zero(tmp_path, text, purpose, segments):
    (tmp_path / "list").write_text(text)
    assert read_segments(tmp_path / "list", "H1", purpose).tolist() == segments


@pytest.mark.parametrize("seed", range(20))
def test_every_layout_of_random_segments_covers_the_same_times(tmp_path, seed):
    rng = np.random.default_rng(seed)
    origin, count = rng.choice([20, 1238166018]), rng.integers(2, 9)
    starts = origin + rng.integers(0, 400, count) / 4
    ends = starts + rng.integers(2, 40, count) / 4
    times = origin + np.arange(0.1, 120, 0.25)
    expected = ((times[:, None] > starts) & (times[:, None] < ends)).any(axis=1)
    number, taper = np.arange(count), np.full(count, 0.125)
    for columns in (
        (starts, ends),
        (starts, ends, ends - starts),
        (number, starts, ends),
        (number, starts, ends, ends - starts),
        ((starts + ends) / 2, (ends - starts) / 2 - taper, taper),
    ):
        np.savetxt(tmp_path / "list", np.column_stack(columns), delimiter=rng.choice([" ", ",", "\t"]))
        found = np.searchsorted(read_segments(tmp_path / "list").ravel(), times) % 2 == 1
        assert (found == expected).all()


# Each flag's detector, name, version and rows of seconds and nanoseconds.
FLAGS = [
    ("H1", "TEST", 1, [(1200000010, 500_000_000, 1200000020, 0), (1200000030, 0, 1200000031, 0)]),
    ("L1", "SCIENCE", 1, [(100, 0, 200, 0)]),
    ("L1", "VETO_CAT1", 1, [(110, 0, 120, 0)]),
    ("L1", "VETO_CAT2", 3, [(130, 0, 140, 0)]),
    ("V1", "NEVER_ON", 1, []),
]
TIME_COLUMNS = ["start_time", "start_time_ns", "end_time", "end_time_ns"]


def xml_table(name, columns, rows):
    declared = "".join(f'<Column Name="{column}"/>' for column in columns)
    stream = ",\n".join(",".join(map(json.dumps, row)) for row in rows)
    return f'<Table Name="{name}:table">{declared}<Stream Delimiter=",">{stream}</Stream></Table>'


def write_xml(path, flag_id=int, id_column="segment_definer:segment_def_id"):
    definers = [(flag_id(n), *flag[:3]) for n, flag in enumerate(FLAGS)]
    segments = [(*row, flag_id(n)) for n, flag in enumerate(FLAGS) for row in flag[3]]
    tables = (
        xml_table("segment_definer", ["segment_def_id", "ifos", "name", "version"], definers),
        xml_table("segment_summary", [*TIME_COLUMNS, id_column], [(0, 0, 2000000000, 0, flag_id(0))]),
        xml_table("segment", [*TIME_COLUMNS, id_column], segments),
    )
    path.write_text(f"<?xml version='1.0'?><LIGO_LW>{''.join(tables)}</LIGO_LW>")


def write_old_xml(path):
    write_xml(path, "segment_definer:segment_def_id:{}".format, "segment:segment_def_id")


def write_gwpy_hdf(path):
    row_type = [(name, int) for name in TIME_COLUMNS]
    with h5py.File(path, "w") as file:
        for detector, name, version, rows in FLAGS:
            group = file.create_group(f"{detector}:{name}:{version}")
            group.update(active=np.array(rows, row_type), known=np.array([(0, 0, 2e9, 0)], row_type))


@pytest.mark.parametrize("write", [write_xml, write_old_xml, write_gwpy_hdf])
def test_a_flag_is_chosen_by_its_detector_or_its_name(tmp_path, write):
    write(path := tmp_path / "flags#1")
    assert read_segments(path, "H1").tolist() == SEGMENTS
    assert read_segments(path, "V1").shape == (0, 2)
    assert read_segments(f"{path}#L1:VETO_CAT2:3", "L1").tolist() == [[130, 140]]
    assert read_segments(f"{path}#L1:SCIENCE", "L1").tolist() == [[100, 200]]
    assert read_segments(f"{path}#L1:VETO_*", "L1").tolist() == [[110, 120], [130, 140]]
    for source, detector, cause in (
        (path, "L1", "has several flags.*L1:SCIENCE:1, L1:VETO_CAT1:1, L1:VETO_CAT2:3"),
        (path, "K1", "has no segments of K1"),
        (f"{path}#L1:VETO", "L1", "has no flag L1:VETO;"),
    ):
        with pytest.raises(InputError, match=cause):
            read_segments(source, detector)


def test_pycbcs_groups_and_plain_arrays_in_hdf5(tmp_path):
    with h5py.File(tmp_path / "found.hdf", "w") as file:
        file["segments/H1/start"], file["segments/H1/end"] = np.transpose(SEGMENTS)
        file["L1"], file["notes"] = [[1, 2]], [["made by", "hand"]]
    assert read_segments(tmp_path / "found.hdf", "H1").tolist() == SEGMENTS
    assert read_segments(tmp_path / "found.hdf", "L1").tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"segments": [[1, 2], [3', "is cut off"),
        ("[[1, 2],\n[3, 4]", "is cut off"),
        ('{"segments": [[1, 2], [4, 3]]}', "segment 1: expected a GPS start and a later end"),
        ('{"segments": [[1, NaN]]}', "segment 0"),
        ('{"segments": [[1, null]]}', "segment 0"),
        ('{"detail": "Not found."}', "expected a list of"),
        ('{"next": "page 2", "results": []}', "only one page"),
        ('{"id": "L1_DATA", "segments": [[1, 2]]}', "has no segments of H1"),
        (f"<LIGO_LW>{xml_table('veto_definer', ['name'], [])}</LIGO_LW>", "is a veto definer"),
        ("1238175742.66 0.34375 0.5", "this is a gate"),
        ("2019-04-01T15:00:00 2019-04-01T16:00:00", "line 1: expected a GPS start and end"),
        ("start;end\n1.238.166.018,5;1.238.166.020", "line 2: expected a GPS start and end"),
    ],
)
def test_what_is_no_list_of_good_times_is_refused(tmp_path, text, cause):
    (tmp_path / "list").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_segments(tmp_path / "list", "H1", "segments")


def test_a_file_named_for_another_detector_draws_a_warning(tmp_path, caplog):
    (tmp_path / "o3a_L1_times.dat").write_text("1 2")
    read_segments(tmp_path / "o3a_L1_times.dat", "L1")
    assert not caplog.text
    read_segments(tmp_path / "o3a_L1_times.dat", "H1")
    assert "is named for L1, but was given for H1" in caplog.text


@needs_real_data
@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_the_lists_of_o3(detector):
    good, gates = (next((SHARED_DATA / "segments").glob(f"*{detector}{mark}*")) for mark in "_-")
    assert np.diff(read_segments(good, detector, "segments")).sum() == np.loadtxt(good)[:, 2].sum()
    centre, half_width, taper = np.loadtxt(gates).T
    segments, reach = read_segments(gates, detector, "gates"), half_width + taper
    assert (segments == read_segments(gates, detector, "vetoes")).all()
    row = np.searchsorted(segments[:, 0], centre) - 1
    assert ((segments[row, 0] <= centre - reach) & (centre + reach <= segments[row, 1])).all()
    assert np.diff(segments).sum() <= 2 * reach.sum()
