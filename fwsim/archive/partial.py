"""The folder of an unfinished run: its segments, and the manifest that counts them."""

import json
import re
from pathlib import Path

from fwsim.archive.contents import check_version
from fwsim.archive.segments import START_OVER
from fwsim.errors import InputError
from fwsim.files import patiently

SUFFIX = ".partial"
_SEGMENT = re.compile(r"(\d{6,})-[0-9a-f]{8}\.h5")
# On Windows the manifest cannot be opened in the instant in which it is replaced.
_READ_PATIENCE_S = 0.5


class PartialFolder:
    def __init__(self, archive: Path) -> None:
        self.archive = archive
        self.path = archive.with_name(archive.name + SUFFIX)
        self._manifest = self.path / "manifest.json"
        self._discarded = self.path / "discarded"

    def holds_run(self) -> bool:
        return not self._discarded.exists() and (self._manifest.exists() or self.holds_results())

    def holds_results(self) -> bool:
        """Whether there is more than a header, which costs nothing to write again."""
        return not self._discarded.exists() and any(self._segment_files())

    def sealed(self) -> list[Path]:
        """The segments that the manifest counts, the header first."""
        if not self.holds_run():
            return []
        count = self._count()
        files = self._segment_files()
        for number in range(count):
            if number not in files:
                raise InputError(f"segment {number:06d} is missing from {self.path}; {START_OVER}")
        # A kill can leave one segment uncounted. A live run may add any number while they are listed.
        if max(files) > count and self._count() == count:
            raise InputError(f"{self._manifest} is damaged; {START_OVER}")
        return [files[number] for number in range(count)]

    def _count(self) -> int:
        try:
            manifest = json.loads(patiently(self._manifest.read_bytes, _READ_PATIENCE_S))
            version, count = int(manifest["format_version"]), int(manifest["segments"])
        except FileNotFoundError:
            raise InputError(f"{self._manifest} is missing; {START_OVER}") from None
        except (ValueError, KeyError, TypeError):
            count = 0
        if count < 1:
            raise InputError(f"{self._manifest} is damaged; {START_OVER}")
        check_version(version, self.path)
        return count

    def _segment_files(self) -> dict[int, Path]:
        return {
            int(match[1]): file for file in self.path.glob("*") if (match := _SEGMENT.fullmatch(file.name))
        }
