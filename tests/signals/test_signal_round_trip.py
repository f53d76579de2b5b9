from random import Random

import pytest
from signal_forms import write_signal

from fwsim import read_signal


@pytest.mark.parametrize("seed", range(100))
def test_a_signal_comes_back_from_any_mix_of_forms(seed, tmp_path):
    written = write_signal(Random(seed), tmp_path)
    signal = read_signal(written.source, written.kind, **written.options)
    assert signal.time_s.tolist() == written.time_s
    assert signal.values == pytest.approx(written.values, abs=1e-9)
    # Python holds no time in a repeated hour equal to one in another zone, so compare Unix times.
    assert (signal.start and signal.start.timestamp()) == (written.start and written.start.timestamp())
