"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import secrets
from pathlib import Path

from symhoa.errors import SymhoaError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HEAD_BYTES = 4096


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path that a user gave, with a leading ``~`` taken as the home folder."""
    # Unlike Path.expanduser, this leaves a name such as "~draft.toml" as it is.
    return Path(os.path.expanduser(path))


def detect_encoding(raw: bytes) -> str:
    """Name the Unicode encoding of ``raw``, or Windows' Western code page if it has none."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by its zero bytes: every other one, in Latin text.
    head = raw[:_HEAD_BYTES]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if not raw.isascii():
            raw.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> Path:
    """Write a file so that an interruption leaves the old content, never a part of the new."""
    target = Path(os.path.realpath(user_path(path)))
    draft = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SymhoaError(
            f"Cannot write {path}: {error.strerror or error}. Nothing was changed. "
            "Check the folder's permissions and free space."
        ) from error
    return user_path(path)
