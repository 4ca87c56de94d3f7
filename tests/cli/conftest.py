import pytest

from skymax.cli.main import main


@pytest.fixture
def skymax(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder. Returns its output, or with `fails` its one line of error."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more, fails=False):
        capsys.readouterr()
        before = set(tmp_path.rglob("*"))
        status = main([*command.split(), *map(str, more)])
        output, errors = capsys.readouterr()
        assert status == int(fails), errors
        if fails:
            assert len(errors.splitlines()) == 1, errors
            assert set(tmp_path.rglob("*")) == before
        return errors if fails else output

    return run
