import signal
import sys
import warnings
from types import SimpleNamespace

import pytest

from fwsim import cli as command
from fwsim.cli import printing

# A shell starts its background jobs with SIGINT ignored, which the processes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, monkeypatch, capsys):
    """Calls `fwsim` in this process, which saves a second a call. `support.shell` starts a real one."""

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fwsim", *map(str, arguments)])
        monkeypatch.setattr(printing, "_said", set())
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            with pytest.raises(SystemExit) as ending:
                command.main()
        out, err = capsys.readouterr()
        assert (ending.value.code or 0) == status, err
        return SimpleNamespace(out=out, err=err)

    return call
