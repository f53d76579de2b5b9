"""PJM's two performance scores, streamed. docs/reference/services.md gives their windows, and the sources."""

import math

import numpy as np

from fwsim.jit import Floats, Record, Records, inlined, lean, record_type

SAMPLE_S = 10.0
_WINDOW = 30  # samples in five minutes, which is also the longest shift
_HALF_HOUR, _HOUR = 180, 360
_RAMP_IN = 60  # the first samples, which the newer score leaves out

SCORES = record_type(
    "reserve_kw",
    *("open_s", "open_request", "open_response"),  # the sample being averaged
    *("samples", "last_request"),
    *("windows", "accuracy", "delay"),  # sums over the five-minute windows
    # Sums of magnitudes in the open hour and half hour. A late error is against the request of 10 s before.
    *("error", "late_error", "signal", "half_error", "half_late_error", "half_signal", "half_samples"),
    *("scored_samples", "precisions", "halves", "half_scores"),  # sums over those that are closed
    request=("f8", (2 * _WINDOW,)),
    response=("f8", (2 * _WINDOW,)),
    held="i8",
    # A run that 0.1 or 0.2 began ends with their scores: no allowances, and windows that do not overlap.
    as_released="i8",
)


def new_scores(reserve_kw: float) -> Records:
    scores = np.zeros(1, SCORES)
    scores["reserve_kw"] = reserve_kw
    return scores


@inlined
def _correlation(s: Record, shift: int) -> float:
    """Of the first five minutes of request with the response from `shift` on; NaN for a constant request."""
    x = y = xx = yy = xy = 0.0
    for k in range(_WINDOW):  # From the first values, so that a constant sums to exactly 0.
        request, response = s.request[k] - s.request[0], s.response[shift + k] - s.response[shift]
        x, y = x + request, y + response
        xx, yy, xy = xx + request * request, yy + response * response, xy + request * response
    xx, yy, xy = xx - x * x / _WINDOW, yy - y * y / _WINDOW, xy - x * y / _WINDOW
    flat = _WINDOW * (1e-9 * s.reserve_kw) ** 2
    if xx <= flat:
        return math.nan
    return min(xy / math.sqrt(xx * yy), 1.0) if yy > flat else 0.0


@lean
def _score_window(s: Record) -> None:
    """By the shift at which correlation and delay are highest together."""
    best = accuracy = delay = 0.0
    for shift in range(_WINDOW + 1):
        on_time = 1 - max(shift - 1, 0) / _WINDOW  # The first 10 s are forgiven.
        bonus = 0.0 if s.as_released else on_time
        if best >= 1 + bonus:  # No later shift can do better.
            break
        correlation = _correlation(s, shift)
        if math.isnan(correlation):
            return
        if correlation > 1e-12 and correlation + bonus > best + 1e-12:
            best, accuracy, delay = correlation + bonus, correlation, on_time
    s.windows += 1
    s.accuracy += accuracy
    s.delay += delay


@inlined
def _forgiven(s: Record, error: float, late_error: float) -> float:
    return error if s.as_released else min(error, late_error)


@lean
def _precision(s: Record) -> float:
    return float(max(1 - _forgiven(s, s.error, s.late_error) / s.signal, 0.0))


@lean
def _add_errors(s: Record, request: float, response: float) -> None:
    error = abs(response - request)
    late_error = abs(response - s.last_request) if s.samples else error
    s.samples, s.last_request = s.samples + 1, request
    s.error, s.late_error, s.signal = s.error + error, s.late_error + late_error, s.signal + abs(request)
    if s.samples % _HOUR == 0 and not s.as_released:
        if s.signal:
            s.scored_samples += _HOUR
            s.precisions += _HOUR * _precision(s)
        s.error = s.late_error = s.signal = 0.0

    s.half_samples += 1
    left_out = 0 if s.halves or s.as_released else _RAMP_IN
    if s.half_samples > left_out:
        s.half_error += error
        s.half_late_error += late_error
        s.half_signal += abs(request)
    if s.half_samples == _HALF_HOUR:
        size = s.half_signal / 2 + (_HALF_HOUR - left_out) * s.reserve_kw / 2
        score = 1 - _forgiven(s, s.half_error, s.half_late_error) / size
        s.half_scores += max(score, 0.0) if s.as_released else score
        s.halves += 1
        s.half_samples = s.half_error = s.half_late_error = s.half_signal = 0.0


@lean
def _add_sample(s: Record, request: float, response: float) -> None:
    _add_errors(s, request, response)
    s.request[s.held], s.response[s.held] = request, response
    s.held += 1
    if s.held == 2 * _WINDOW:
        _score_window(s)
        stride = _WINDOW if s.as_released else 1
        s.held -= stride
        for k in range(s.held):
            s.request[k], s.response[k] = s.request[k + stride], s.response[k + stride]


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


@lean
def _open_precision(scores: Records) -> float:
    return _precision(scores[0])


def score_figures(scores: Records) -> dict[str, float | None]:
    """A score is None until the run is long enough, and its signal lively enough, to have one."""
    s = scores[0]
    accuracy, delay = (
        float(s[part] / s["windows"]) if s["windows"] else None for part in ("accuracy", "delay")
    )
    samples, precisions = float(s["scored_samples"]), float(s["precisions"])
    if s["signal"]:  # The open hour counts by its length.
        in_open = max(float(s["samples"]) % _HOUR, 1.0)
        samples, precisions = samples + in_open, precisions + in_open * _open_precision(scores)
    precision = precisions / samples if samples else None
    parts = [part for part in (accuracy, delay, precision) if part is not None]
    return {
        "pjm_score": float(s["half_scores"] / s["halves"]) if s["halves"] else None,
        "pjm_legacy_score": sum(parts) / 3 if len(parts) == 3 else None,
        "pjm_accuracy": accuracy,
        "pjm_delay": delay,
        "pjm_precision": precision,
    }
