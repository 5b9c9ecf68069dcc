"""A study's finished fits on disk: a line of JSON that identifies it, then one for each fit."""

import json
import os
from pathlib import Path
from typing import Any

import attrs

from snipmod import presets
from snipmod.exceptions import SnipmodWarning, warn
from snipmod.study.fingerprints import fingerprint
from snipmod.study.trials import Record

_FORMAT = "snipmod study 1"
# The digests of `presets.default` in earlier releases, and whether it was periodic.
_FORMER_DEFAULTS = {"d32a1462421e9bd3": False, "9f6c2fbf6e447bd4": True}


class Checkpoint:
    """An append-only file of records, opened for the study that `identity` describes."""

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        self.path = Path(path).expanduser().absolute()
        header = _line({"format": _FORMAT, **identity})
        content = self.path.read_bytes() if self.path.exists() else b""
        self.records: list[Record] = []
        if header.startswith(content):  # new, or cut off before its first record
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._write(header[len(content) :])
            return
        first, *lines = content.split(b"\n")
        self._check(first, identity)
        # A line that does not parse is a torn write, and its fit is simply done again.
        self.records = [record for record in map(_parse, lines) if record is not None]
        if not content.endswith(b"\n"):
            self._write(b"\n")

    def add(self, record: Record) -> None:
        """Append a record, and return once it is on the disk."""
        # JSON has no NaN; the fields left out get it back as their default.
        self._write(_line(attrs.asdict(record, filter=lambda _, value: value == value)))

    def _write(self, line: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())

    def _check(self, line: bytes, identity: dict[str, Any]) -> None:
        try:
            saved = json.loads(line)
        except ValueError:
            saved = None
        if not isinstance(saved, dict) or saved.get("format") != _FORMAT:
            raise ValueError(f"{self.path} exists and is not a study's checkpoint. Name another.")
        changes, renewed = [], _renewed(saved["estimators"], identity["estimators"])
        saved["estimators"] |= renewed
        if saved["seed"] != identity["seed"]:
            changes.append(f"the seed was {saved['seed']}")
        for kind in "scenario", "estimator":
            old, new = saved[f"{kind}s"], identity[f"{kind}s"]
            for label in old | new:
                if old.get(label) != new.get(label):
                    how = "different" if label in new else "missing"
                    changes.append(f"{kind} {label!r} is {how if label in old else 'new'}")
        if changes:
            raise ValueError(
                f"The checkpoint {self.path} belongs to a different study: {'; '.join(changes)}. "
                "Name another file, or delete this one to start again."
            )
        for label in renewed:
            warn(
                f"{self.path} was begun with the default of an earlier release as {label!r}. Its "
                "finished fits are kept, and any others use today's default. Delete the file to "
                "have them all alike.",
                SnipmodWarning,
            )


def _renewed(old: dict[str, str], new: dict[str, str]) -> dict[str, str]:
    """Those of the new estimators that differ from the old only as the default has changed."""
    successors = {
        fingerprint({former}): fingerprint({fingerprint(presets.default(periodic))})
        for former, periodic in _FORMER_DEFAULTS.items()
    }
    return {k: digest for k, digest in new.items() if successors.get(old.get(k, "")) == digest}


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields).encode() + b"\n"


def _parse(line: bytes) -> Record | None:
    try:
        return Record(**json.loads(line))
    except (TypeError, ValueError):
        return None
