"""Whether several tracks are parts of one signal, and what to say of them together."""

from dataclasses import replace

from fwsim.errors import InputError
from fwsim.signals.heuristics.measures import AMOUNTS
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.track import Track


def with_shared_ends(tracks: list[Track]) -> list[Track]:
    """What one file's days show of its stamps holds for the files with its header, too."""
    ending = {track.time_column for track in tracks if track.ends}
    return [replace(track, ends=True) if track.time_column in ending else track for track in tracks]


def check_alike(tracks: list[Track], options: ReadOptions) -> None:
    valued = [track for track in tracks if track.converted.unit]
    for track in valued:
        _check_values(valued[0], track)
    for track in tracks:
        if (ours := _times(track, options)) != (theirs := _times(tracks[0], options)):
            local = "local times" in (ours, theirs)
            remedy = f"; name the zone with {option('timezone', 'NAME')}" * local
            raise InputError(f"{tracks[0].name} has {theirs}, but {track.name} has {ours}{remedy}")
        if track.ends != tracks[0].ends:
            ending, starting = (track, tracks[0]) if track.ends else (tracks[0], track)
            raise InputError(
                f"the stamps of {ending.name} end their intervals, but those of {starting.name} do not; "
                "give both files the same kind of stamp"
            )


def _check_values(first: Track, track: Track) -> None:
    ours, theirs = track.converted, first.converted
    if ours.nominal_hz != theirs.nominal_hz:
        raise InputError(
            f"{first.name} is of a {theirs.nominal_hz:g} Hz grid, "
            f"but {track.name} of a {ours.nominal_hz:g} Hz one"
        )
    if ours.unit != theirs.unit and ours.guessed and track.kind == "regulation":
        raise InputError(
            f"{first.name} seems to be in {theirs.unit}, but {track.name} in {ours.unit}; "
            f"say which, as in {option('unit', 'UNIT')}"
        )
    if (ours.unit in AMOUNTS) != (theirs.unit in AMOUNTS):
        raise InputError(
            f"{first.name} is in {theirs.unit}, but {track.name} in {ours.unit}; export both alike"
        )


def _times(track: Track, options: ReadOptions) -> str:
    if track.stamps is None or not track.stamps.dated:
        return "times without dates" if track.stamps else "no times"
    return "times in a known zone" if track.stamps.zone or options.timezone else "local times"


def file_notes(tracks: list[Track]) -> list[str]:
    """Each note once, with the files that it is about if those are not all."""
    files_of: dict[str, list[str]] = {}
    for track in tracks:
        for note in track.notes:
            files_of.setdefault(note, []).append(track.name)
    return [
        note
        if len(files) == len(tracks)
        else f"{files[0]}{f' and {len(files) - 1} more' * (len(files) > 1)}: {note}"
        for note, files in files_of.items()
    ]
