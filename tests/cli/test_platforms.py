"""What differs on Windows, or with the oldest packages that we allow, by injecting that behaviour."""

import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic._internal._config import config_defaults
from support import shell

from fwsim import InputError
from fwsim.cli.printing import command_line
from fwsim.experiments import workers
from fwsim.report.sweep_table import write_rows
from fwsim.schema import Schema
from mosaik_adapter.engine import remote


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\runs\a-1.h5", r"C:\runs\a-1.h5"),
        ("flywheel.count=2", "flywheel.count=2"),
        ("my run.h5", '"my run.h5"'),
        ("R&D.h5", '"R&D.h5"'),
        ("a=1,2", '"a=1,2"'),
        ("it's", '"it\'s"'),
        ("", '""'),
        ('name="a"', '"name=""a"""'),
        ("my runs\\", r'"my runs\\"'),
    ],
)
def test_a_printed_command_on_windows(monkeypatch, word, quoted):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(["fwsim", word]) == f"fwsim {quoted}"


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_printed_command_in_a_real_shell():
    words = ["my run.h5", "it's", "$HOME", "*", "", 'a"b\\']
    assert shell("sh", "-c", command_line(["printf", r"%s\n", *words])).stdout.splitlines() == words


@pytest.mark.parametrize(
    ("platform", "command", "words"),
    [
        ("win32", r'"C:\Program Files\sim.exe" %(addr)s', [r"C:\Program Files\sim.exe", "ADDRESS"]),
        ("win32", r'\\pc\O\'B#1.exe --in="a b" "%(addr)s"', [r"\\pc\O\'B#1.exe", "--in=a b", "ADDRESS"]),
        ("win32", '"%(python)s" %(addr)s', [sys.executable, "ADDRESS"]),
        ("linux", r"'my sim' a\ b #1 %(addr)s", ["my sim", "a b", "#1", "ADDRESS"]),
    ],
)
def test_the_words_of_a_cmd(monkeypatch, platform, command, words):
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr("subprocess.Popen", lambda words, **_: words)
    assert remote._started(command, "ADDRESS", "sim") == words
    with pytest.raises(InputError, match="No closing quotation"):
        remote._started(f'{command} "', "ADDRESS", "sim")


@pytest.mark.parametrize(("platform", "expected"), [("win32", 60), ("linux", 64)])
def test_no_more_workers_than_the_platform_allows(monkeypatch, platform, expected):
    sizes = []
    monkeypatch.setattr(workers, "sys", type("sys", (), {"platform": platform}))
    monkeypatch.setattr(workers, "_Packed", dict)
    monkeypatch.setattr(workers, "_run", dict)
    monkeypatch.setattr(
        workers, "ProcessPoolExecutor", lambda n, **_: sizes.append(n) or ThreadPoolExecutor(1)
    )
    work = {str(number): {"seed": number} for number in range(70)}
    assert dict(workers._on_processes(work, 64)) == work
    assert sizes == [expected]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_sweeps_table_with_names_that_are_not_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9.csv")
    write_rows([{"signal.file": name, "loss_kwh": -1.5, "error": None}], tmp_path / name)
    assert (tmp_path / name).read_bytes() == b"signal.file,loss_kwh,error\ncaf\\udce9.csv,-1.5,\n"


def test_pydantic_2_9_does_not_warn_about_model_params(monkeypatch):
    monkeypatch.setitem(config_defaults, "protected_namespaces", ("model_",))
    with warnings.catch_warnings(action="error"):

        class Simulator(Schema):
            model_params: int

    assert Simulator.parse({"model_params": 1}).model_params == 1
