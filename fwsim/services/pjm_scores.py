"""PJM's two performance scores, streamed. docs/services.md gives the windows chosen, and why."""

import math

import numpy as np

from fwsim.jit import Floats, Record, Records, lean, record_type

SAMPLE_S = 10.0
_WINDOW = 30  # samples in five minutes, which is also the longest shift
_HALF_HOUR = 180

SCORES = record_type(
    "reserve_kw",
    *("open_s", "open_request", "open_response"),  # the sample being averaged
    *("windows", "accuracy", "delay"),  # sums over the five-minute windows
    *("error", "signal"),  # sums of magnitudes over all samples
    *("half_samples", "half_error", "half_signal", "halves", "half_scores"),
    request=("f8", (2 * _WINDOW,)),
    response=("f8", (2 * _WINDOW,)),
    held="i8",
)


def new_scores(reserve_kw: float) -> Records:
    scores = np.zeros(1, SCORES)
    scores["reserve_kw"] = reserve_kw
    return scores


@lean
def _mean(samples: Floats, first: int) -> float:
    """Of the window that begins at `first`."""
    total = 0.0
    for k in range(first, first + _WINDOW):
        total += samples[k]
    return total / _WINDOW


@lean
def _score_window(s: Record) -> None:
    least_kw = 1e-9 * s.reserve_kw
    flat = _WINDOW * (least_kw * least_kw)
    request_mean, spread = _mean(s.request, 0), 0.0
    for k in range(_WINDOW):
        spread += (s.request[k] - request_mean) * (s.request[k] - request_mean)
    if spread <= flat:  # Nothing correlates with a constant.
        return
    best, best_shift = 0.0, -1
    for shift in range(_WINDOW + 1):
        mean = _mean(s.response, shift)
        together = response_spread = 0.0
        for k in range(_WINDOW):
            deviation = s.response[shift + k] - mean
            together += (s.request[k] - request_mean) * deviation
            response_spread += deviation * deviation
        correlation = together / math.sqrt(spread * response_spread) if response_spread > flat else 0.0
        if correlation > best + 1e-12:
            best, best_shift = correlation, shift
    s.windows += 1
    if best_shift >= 0:
        s.accuracy += min(best, 1.0)
        s.delay += 1 - max(best_shift - 1, 0) / _WINDOW  # The first 10 s are forgiven.


@lean
def _half_hour_score(s: Record) -> float:
    return float(max(1 - s.half_error / (s.half_signal / 2 + s.half_samples * s.reserve_kw / 2), 0.0))


@lean
def _add_sample(s: Record, request: float, response: float) -> None:
    s.error += abs(response - request)
    s.signal += abs(request)
    s.half_error += abs(response - request)
    s.half_signal += abs(request)
    s.half_samples += 1
    if s.half_samples == _HALF_HOUR:
        s.half_scores += _half_hour_score(s)
        s.halves += 1
        s.half_samples = s.half_error = s.half_signal = 0.0

    s.request[s.held], s.response[s.held] = request, response
    s.held += 1
    if s.held == 2 * _WINDOW:
        _score_window(s)
        for k in range(_WINDOW):
            s.request[k], s.response[k] = s.request[_WINDOW + k], s.response[_WINDOW + k]
        s.held = _WINDOW


@lean
def add_to_scores(scores: Records, request_kw: Floats, response_kw: Floats, slot_s: float) -> None:
    """Take in slots of any length, as time-means over 10 s."""
    s = scores[0]
    for k in range(len(request_kw)):
        left_s = slot_s
        while left_s > 1e-9 * slot_s:
            part_s = min(left_s, SAMPLE_S - s.open_s)
            s.open_request += request_kw[k] * part_s
            s.open_response += response_kw[k] * part_s
            s.open_s += part_s
            left_s -= part_s
            if s.open_s >= SAMPLE_S * (1 - 1e-9):
                _add_sample(s, s.open_request / s.open_s, s.open_response / s.open_s)
                s.open_s = s.open_request = s.open_response = 0.0


def score_figures(scores: Records) -> dict[str, float | None]:
    """A score is None until the run is long enough, and its signal lively enough, to have one."""
    s = scores[0]
    accuracy, delay = (
        float(s[part] / s["windows"]) if s["windows"] else None for part in ("accuracy", "delay")
    )
    precision = max(1 - float(s["error"] / s["signal"]), 0.0) if s["signal"] else None
    parts = [part for part in (accuracy, delay, precision) if part is not None]
    return {
        "pjm_score": float(s["half_scores"] / s["halves"]) if s["halves"] else None,
        "pjm_legacy_score": sum(parts) / 3 if len(parts) == 3 else None,
        "pjm_accuracy": accuracy,
        "pjm_delay": delay,
        "pjm_precision": precision,
    }
