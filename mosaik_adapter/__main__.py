"""For mosaik's `cmd`: `%(python)s -m mosaik_adapter flywheel %(addr)s`."""

import signal
import sys

from fwsim.errors import InputError
from mosaik_adapter.serving import SIMULATORS, join

try:
    if len(sys.argv) != 3:
        raise InputError(f"usage: python -m mosaik_adapter {{{','.join(SIMULATORS)}}} HOST:PORT")
    # Ctrl-C reaches the whole process group, and the run needs this state to seal. It ends with mosaik.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    join(sys.argv[1], sys.argv[2])
except InputError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
