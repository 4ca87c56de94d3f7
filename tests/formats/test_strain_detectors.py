import shutil

import numpy as np
import pytest
from mock_strain import START, save, strain

from skymax.errors import InputError
from skymax.formats.known_events import known_event
from skymax.formats.strain_detectors import strain_by_detector
from skymax.physics.gps_time import event_name, utc


def as_npy(path):
    path.parent.mkdir(exist_ok=True, parents=True)
    np.save(path, np.column_stack([START + np.arange(2048) / 1024, np.random.default_rng(0).random(2048)]))
    return str(path)


def test_a_folder_is_shared_out_by_its_files_contents_whatever_else_it_holds(tmp_path):
    for name in ("H1", "V1"):
        save(tmp_path / "data", name, strain(name, 4), (2,))
    next((tmp_path / "data").glob("V*")).rename(tmp_path / "data" / "renamed.hdf5")
    (tmp_path / "data" / "L1-notes.txt").write_text("L1 was down all week\n")
    assert strain_by_detector([tmp_path / "data"], {}) == {
        name: [str(tmp_path / "data")] for name in ("H1", "V1")
    }
    assert list(strain_by_detector([tmp_path / "data" / "renamed.hdf5"], {})) == ["V1"]


def test_a_file_that_names_no_detector_inside_goes_by_its_name_or_its_folders(tmp_path):
    by_name, by_folder = as_npy(tmp_path / "run_H1.npy"), as_npy(tmp_path / "L1" / "a.npy")
    assert strain_by_detector([tmp_path], {}) == {"H1": [by_name], "L1": [by_folder]}
    assert strain_by_detector([by_folder, by_name], {}) == {"H1": [by_name], "L1": [by_folder]}


def test_contents_outweigh_the_name_of_a_file_that_is_typed(tmp_path):
    save(tmp_path, "L1", strain("L1", 2))
    misnamed = shutil.move(next(tmp_path.iterdir()), tmp_path / "H1.hdf5")
    assert list(strain_by_detector([misnamed], {})) == ["L1"]


@pytest.mark.parametrize("name", ["strain.npy", "H1_L1.npy"])
def test_a_detector_is_never_guessed(tmp_path, name):
    save(tmp_path, "H1", strain("H1", 2))
    as_npy(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*--strain DETECTOR=PATH"):
        strain_by_detector([tmp_path], {})


def test_what_holds_no_strain_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no strain"):
        strain_by_detector([tmp_path], {})
    with pytest.raises(InputError, match="absent"):
        strain_by_detector([tmp_path / "absent"], {})
    (tmp_path / "H-H1_X-1000-32.hdf5").write_text("<html>404</html>")
    with pytest.raises(InputError, match="H-H1_X"):
        strain_by_detector([tmp_path], {})


@pytest.mark.parametrize(
    ("gps", "name"),
    [
        (1126259462.4, "GW150914"),
        (1135136350.6, "GW151226"),
        (1167559936.6, "GW170104"),
        (1180922494.5, "GW170608"),
        (1185389807.3, "GW170729"),
        (1186302519.8, "GW170809"),
        (1186741861.5, "GW170814"),
        (1187008882.4, "GW170817"),
        (1187058327.1, "GW170818"),
        (1187529256.5, "GW170823"),
        (1128678900.4, "GW151012"),
        (1239082262.2, "GW190412"),
        (1242442967.4, "GW190521"),
        (1249852256.98, "GW190814"),
        (1372892993.5, "GW230708_230935"),
        (1126259464.0, ""),
        (0.5, ""),
    ],
)
def test_published_times_have_their_names(gps, name):
    assert known_event(gps) == name


def test_utc_is_astropys():
    from astropy.time import Time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False):
        for gps in np.random.default_rng(0).uniform(6e8, 1.4e9, 20).round(3):
            assert abs((utc(gps) - Time(gps, format="gps").utc.datetime).total_seconds()) < 1e-4
    assert event_name(1126259462.9) == "GW150914_095045"
