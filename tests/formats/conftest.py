"""Small files for the readers' tests, and the check that every refusal must pass."""

from pathlib import Path

import h5py
import pytest

from skymax.errors import InputError

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture
def real_file():
    """Find the one public file that matches a pattern."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public sample files (../shared/data) are absent")

    def find(pattern):
        (path,) = SHARED_DATA.glob(pattern)
        return path

    return find


@pytest.fixture
def refusal(capfd):
    """Return the message with which a reader refuses a file: one line, naming it, with nothing on stderr."""

    def message_of(reader, path, *args, **kwargs):
        with pytest.raises(InputError) as caught:
            reader(path, *args, **kwargs)
        message = str(caught.value)
        assert message.startswith(f"{path}: ")
        assert len(message.splitlines()) == 1
        assert capfd.readouterr().err == ""
        return message.removeprefix(f"{path}: ")

    return message_of


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, under a name that says nothing of their kind."""

    def save(content):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def hdf_file(tmp_path):
    def make(datasets, **attributes):
        path = tmp_path / "input.hdf"
        with h5py.File(path, "w") as file:
            file.update(datasets)
            file.attrs.update(attributes)
        return path

    return make


@pytest.fixture
def old_xml_file(saved):
    """A table as LALApps wrote them, with prefixed names and `ilwd:char` ids."""

    def make(table, columns):
        heads = "".join(f'<Column Name="{table}group:{table}:{name}" Type="real_4"/>\n' for name in columns)
        rows = ",\n".join(
            f'"{table}:event_id:{index}",' + ",".join(map(str, row))
            for index, row in enumerate(zip(*columns.values(), strict=True))
        )
        return saved(
            f'<?xml version="1.0"?>\n<LIGO_LW><Table Name="{table}group:{table}:table">\n'
            f'<Column Name="{table}:event_id" Type="ilwd:char"/>\n{heads}'
            f'<Stream Name="{table}:table" Type="Local" Delimiter=",">\n{rows}\n</Stream></Table></LIGO_LW>\n'
        )

    return make
