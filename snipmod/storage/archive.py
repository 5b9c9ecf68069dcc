"""An npz file of plain arrays and a JSON header: written atomically, and read with suspicion."""

import json
import math
import os
import secrets
import shutil
import stat
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from snipmod._numerics.arrays import Array
from snipmod._runtime import limits

#: A path, or a file that is open in binary mode.
File = str | os.PathLike[str] | IO[bytes]

_HEADER = "header"
#: The "format" of a header. Draws have their own, lest a release that lacks them see just a fit.
FIT, DRAWS = "snipmod fit", "snipmod draws"
#: What this release understands. A header lists those that its file uses.
EXTENSIONS = ["covariates"]
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, OverflowError)


def describe(file: File) -> str:
    """How a message refers to the file."""
    return repr(os.fspath(file)) if isinstance(file, str | os.PathLike) else "The file"


def write(file: File, version: int, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Write everything or nothing: a file that is already there survives any failure."""
    text = json.dumps({"format": FIT, "version": version, **header}, allow_nan=False)
    arrays = {_HEADER: np.array(text), **arrays}
    size = sum(array.nbytes + 256 for array in arrays.values())
    _check_size("The fit", size, len(arrays), _entries(text))
    if not isinstance(file, str | os.PathLike):
        _pack(_opened(file, "write"), arrays)
        return
    path = Path(file).expanduser().resolve()  # a link stays a link
    if path.is_dir():
        raise IsADirectoryError(f"{describe(file)} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{describe(file)} is not a regular file. Open it, and pass the stream.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {describe(file)} does not exist. Create it first.")
    if path.exists() and _is_protected(path):
        raise PermissionError(
            f"{describe(file)} is write-protected. Give another name, or make the file writable."
        )
    draft = path.with_name(f".snipmod-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            _pack(stream, arrays)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(file: File, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of a file whose version is at most `newest`."""
    if isinstance(file, str | os.PathLike):
        with Path(file).expanduser().open("rb") as stream:
            return _unpack(stream, describe(file), newest)
    return _unpack(_opened(file, "read"), describe(file), newest)


def _is_protected(path: Path) -> bool:
    """Renaming a draft over a file asks only its folder's leave, so the file is asked here."""
    # The system lets an administrator write anything, but the mode still shows what was meant.
    return not (os.access(path, os.W_OK) and path.stat().st_mode & _WRITABLE)


def _opened(file: Any, method: str) -> IO[bytes]:
    if not hasattr(file, method) or hasattr(file, "encoding"):
        raise TypeError(f"Give a path or a file opened in binary mode, not {file!r}.")
    return file


def _pack(stream: IO[bytes], arrays: dict[str, Array]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            # With no time stamp, the same fit always gives the same bytes.
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def _entries(text: str) -> int:
    """At least the number of objects that parsing this JSON makes."""
    return sum(map(text.count, ",[{"))


def _check_size(name: str, size: int = 0, arrays: int = 0, entries: int = 0) -> None:
    for amount, limit, unit in (
        (size, limits.FILE_BYTES, "bytes"),
        (arrays, limits.FILE_ARRAYS, "arrays"),
        (entries, limits.HEADER_ENTRIES, "entries in the header"),
    ):
        if amount > limit:
            raise ValueError(
                f"{name} is too large, with {amount:,} {unit}. The limit for a saved fit is "
                f"{limit:,} {unit}."
            )


def _unpack(stream: IO[bytes], name: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    start = stream.read(4)
    if not b"PK\x03\x04".startswith(start):
        raise _foreign(name)
    _check_size(name, packed := stream.seek(0, os.SEEK_END))
    try:
        with zipfile.ZipFile(stream) as archive:
            entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
            if _HEADER not in entries:
                raise _foreign(name)
            size = sum(entry.file_size for entry in entries.values())
            _check_size(name, size, len(entries))
            if size > max(limits.FILE_BYTES // 4, limits.FILE_RATIO * packed):
                raise _foreign(name, f": its {packed:,} bytes would unpack to {size:,}")
            header = _header(_array(archive, entries.pop(_HEADER), name), name, newest)
            arrays = {key: _array(archive, entry, name) for key, entry in entries.items()}
            _check_size(name, sum(8 * array.size for array in arrays.values()))
            return header, arrays
    except (*_BROKEN, UnicodeError) as error:
        raise ValueError(
            f"{name} is truncated or damaged ({error}). Copy it again, or save the fit again."
        ) from error


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> Array:
    """Read one member. Unlike `numpy.load`, allocate only what is there, whatever it claims."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{entry.filename} has an unknown compression")
    with archive.open(entry) as member:
        try:
            np.lib.format.read_magic(member)
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        except Exception as error:  # numpy lets the errors of its parser through
            raise zipfile.BadZipFile(f"{entry.filename} is not an array") from error
        if dtype.kind not in "biufU":
            raise _foreign(name, f": {entry.filename} holds {dtype}, which is never loaded")
        size = math.prod(shape) * dtype.itemsize
        # An empty array could claim any length along its other axes.
        plausible = dtype.itemsize and all(0 <= length <= entry.file_size for length in shape)
        if not (plausible and size == entry.file_size - member.tell()):
            raise zipfile.BadZipFile(f"{entry.filename} does not have the size that it states")
        if len(content := member.read(size)) < size:
            raise EOFError(f"{entry.filename} ends early")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran else "C").copy()


def _header(text: Array, name: str, newest: int) -> dict[str, Any]:
    if text.size != 1 or text.dtype.kind != "U":
        raise _foreign(name)
    _check_size(name, entries=_entries(content := text.item()))
    try:
        header = json.loads(content)
    except ValueError:
        raise _foreign(name) from None
    if not isinstance(header, dict) or header.get("format") not in (FIT, DRAWS):
        raise _foreign(name)
    if type(version := header.get("version")) is not int or version < 1:
        raise zipfile.BadZipFile(f"its version is {version!r}")
    # From version 2, a file lists what it cannot be understood without.
    needed = header.get("extensions") if version > 1 else []
    understood = isinstance(needed, list) and all(each in EXTENSIONS for each in needed)
    if version > newest or not understood:
        raise ValueError(
            f"{name} has format version {version}, from a newer snipmod; this one reads up to "
            f"version {newest}, with the extensions {EXTENSIONS}. Upgrade snipmod to open it."
        )
    return header


def _foreign(name: str, reason: str = "") -> ValueError:
    return ValueError(
        f"{name} is not a snipmod fit{reason}. `load` opens what `Fit.save` or `Draws.save` "
        "wrote; for a table of data, use `read_table`."
    )
