"""Reading a text file however it was saved."""

import codecs
import stat
from pathlib import Path

from beamctl.errors import InputError

MIB = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What a file that starts with these bytes is.
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a plain file.")
        if status.st_size > limit:
            raise InputError(f"{path}: is larger than the limit of {limit // MIB} MiB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None


def read_text(path: Path, limit: int) -> str:
    """The file's text with LF line ends. Each byte of a legacy code page becomes U+FFFD, so that
    a reader can pass over it in a comment and refuse it in a value."""
    data = read_bytes(path, limit)
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"{path}: is {kind}, and not a text file. Export or save it as text.")
    text = data.decode(_encoding(data), errors="replace").rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file. Export or save it as text.")
    if not text or text.isspace():
        raise InputError(f"{path}: is empty.")
    return (
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    )


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:200]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return name
    return "utf-8"
