"""Generated source, kept in the user's cache between runs.

There are no locks. Files appear by an atomic rename and carry a checksum, so processes that race
write the same bytes, and a damaged file is simply made again.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path

from symhoa.errors import SymhoaError
from symhoa.files import user_path, write_atomically
from symhoa.stamp import is_intact
from symhoa.version import VERSION

_GENERATOR = (
    "compiler",
    "compiler.spec",
    "compiler.derive",
    "compiler.codegen",
    "numerics",
    "templates",
)


def cache_folder() -> Path:
    """SYMHOA_CACHE, or the platform's place for caches."""
    if chosen := os.environ.get("SYMHOA_CACHE"):
        return user_path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("symhoa", appauthor=False)


@cache
def generator_digest() -> bytes:
    """A digest of all the code and templates that shape a module."""
    digest = hashlib.sha256(VERSION.encode())
    for package in _GENERATOR:
        for file in sorted(resources.files(f"symhoa.{package}").iterdir(), key=lambda f: f.name):
            if file.name.endswith((".py", ".jinja")):
                digest.update(file.read_bytes())
    return digest.digest()


def cached_source(key: str, write: Callable[[], str]) -> str:
    """The source for a key, from the cache or else from ``write``."""
    name = hashlib.sha256(generator_digest() + key.encode(errors="backslashreplace")).hexdigest()
    path = cache_folder() / f"{name[:32]}.py"
    with suppress(OSError, UnicodeError):
        if is_intact(source := path.read_text("utf-8")):
            return source
    source = write()
    with suppress(SymhoaError):  # without a cache, each process generates for itself
        write_atomically(path, source)
    return source
