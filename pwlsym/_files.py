"""Reading files as people save them, and writing without ever leaving half a file."""

import codecs
import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pwlsym._errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 10**6} MB: shorten it")
    return content


def decode(content: bytes) -> str:
    """Text with Unix line ends from Unicode of any width; other bytes are read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content.lstrip(b"\0")[:400] if content.startswith(b"\0" * 4) else content[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode(encoding or "utf-8", errors="replace")
        damaged = text.count("\ufffd")
        if encoding is None and len(text) - len(text.encode("ascii", "ignore")) <= 2 * damaged:
            text = content.decode("cp1252", errors="replace")  # not UTF-8 with a stray byte
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def same_file(first: Path, second: Path) -> bool:
    """Also through links of either kind, and for files that are yet to be written."""
    try:
        return first.samefile(second)
    except OSError:
        return Path(os.path.realpath(first)) == Path(os.path.realpath(second))


def check_writable(path: Path) -> None:
    """Fail before a long computation rather than after it."""
    with _explained(path):
        if isinstance(target := _destination(path), Path):
            with _draft(target, b" "):  # only a trial shows a full disk or a read-only mount
                pass


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file that `path` leads to. A pipe or a device is written into instead."""
    data = content.encode() if isinstance(content, str) else content
    with _explained(path):
        target = _destination(path)
        if isinstance(target, Path):
            replace_file(target, data)
        else:
            with (
                suppress(BrokenPipeError),  # the reader has seen enough
                open(target, "wb", closefd=isinstance(target, str)) as stream,
            ):
                stream.write(data)


def replace_file(path: Path, content: bytes) -> None:
    """All of it or, with an OSError, nothing."""
    with _draft(path, content) as draft:
        os.replace(draft, path)


@contextmanager
def _draft(path: Path, content: bytes) -> Iterator[Path]:
    """A complete file beside `path`, with the owner and permissions of the one that is there."""
    draft = path.with_name(f".pwlsym-{secrets.token_hex(4)}.part")
    file = draft.open("xb")
    try:
        with file:
            with suppress(OSError):  # there is no old file, or the file system has no such rights
                old = path.stat()
                draft.chmod(old.st_mode & 0o777)
                if hasattr(os, "chown"):
                    os.chown(draft, -1, old.st_gid)  # a member may keep the group, if not the owner
                    os.chown(draft, old.st_uid, -1)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # or a crash could leave zeros under the final name
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def _destination(path: Path) -> Path | str | int:
    """The file to replace, or else the name or descriptor of a stream to write into."""
    with suppress(FileNotFoundError, NotADirectoryError):
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"cannot write {path}: it is a folder. Give a file name.")
        # Replacing the file behind /dev/stdout would lose what `>>` is appending to.
        for descriptor in (1, 2):
            with suppress(OSError):
                if status.st_ino and os.path.samestat(status, os.fstat(descriptor)):
                    return descriptor
        if _is_read_only(path):
            raise InputError(
                f"cannot write {path}: it is read-only. Choose another name, or allow writing."
            )
        if stat.S_ISFIFO(status.st_mode) or stat.S_ISCHR(status.st_mode):
            return str(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot write {path}: it is a disk or a socket. Give a file name.")
    target = Path(os.path.realpath(path))
    folder = target.parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: the folder {folder} does not exist")
    if os.name != "nt" and _is_read_only(folder):  # on Windows that mark does not protect a folder
        raise InputError(f"cannot write {path}: its folder is read-only. Choose another path.")
    return target


def _is_read_only(path: Path) -> bool:
    """The mode counts too, since the system lets an administrator write anything."""
    return not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None


def cannot_write(what: Path | str, error: OSError) -> str:
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "Free some space, or choose another disk" if is_full else "Choose another path"
    return f"cannot write {what}: {error.strerror}. {remedy}."
