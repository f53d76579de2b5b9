"""Records the test run in child processes that die, or whose writes fail, at every point in turn.

    python archive_driver.py kill FOLDER         a kill -9 before each change to a file
    python archive_driver.py tear FOLDER SIZE…   death within the write that passes SIZE bytes
    python archive_driver.py limit FOLDER SIZE…  that write fails instead

Each attempt gets a copy of FOLDER/before. One line of JSON for each says how it ended.
"""

import itertools
import json
import os
import resource
import shutil
import signal
import sys
from functools import partial
from pathlib import Path

from archive_support import HEADER, advance

from fwsim.archive.writing.writer import Writer
from fwsim.errors import RunError

STOPS = (300, 900, 1800)


def kill_before_operation(number, folder):
    operations = itertools.count()

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        changes = writes or event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir")
        if changes and str(folder) in str(arguments[0]) and next(operations) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def limit_file_size(size, fatal, _folder):
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fatal else signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def run(path, report):
    resume = path.with_name("resume").exists()
    try:
        with Writer(path, HEADER, force=not resume, resume=resume) as writer:
            for stop in STOPS:
                advance(writer, [stop], 3)
                writer.state = {"row": max(stop, (writer.state or {"row": 0})["row"])}
                print(json.dumps({"sealed": stop}), file=report, flush=True)
            writer.publish({"rows": STOPS[-1]})
    except RunError as error:
        print(json.dumps({"error": str(error)}), file=report, flush=True)


def attempt(folder, sabotage):
    shutil.copytree(folder.with_name("before"), folder)
    reading, writing = os.pipe()
    if not (child := os.fork()):
        sabotage(folder)
        run(folder / "run.h5", os.fdopen(writing, "w"))
        sys.exit()
    os.close(writing)
    outcome = {"folder": str(folder), "sealed": 0}
    with os.fdopen(reading) as report:
        for line in report:
            outcome |= json.loads(line)
    outcome["status"] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print(json.dumps(outcome), flush=True)
    return outcome["status"]


if __name__ == "__main__":
    mode, root, *sizes = sys.argv[1:]
    if mode == "kill":
        for number in itertools.count():
            if attempt(Path(root, str(number)), partial(kill_before_operation, number)) != -signal.SIGKILL:
                break
    for size in sizes:
        attempt(Path(root, size), partial(limit_file_size, int(size), mode == "tear"))
