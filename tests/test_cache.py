import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest

import symhoa
from symhoa import cache
from symhoa.api.loading import load_model
from symhoa.stamp import stamped

SOURCE = stamped("x = 1\n" * 1000)
RACE = """
from symhoa.cache import cached_source
from symhoa.stamp import stamped
for key in map(str, range(40)):
    source = stamped(key * 100_000)
    assert cached_source(key, lambda: source) == source
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMHOA_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_source_is_written_once():
    cache.cached_source("key", lambda: SOURCE)
    assert cache.cached_source("key", pytest.fail) == SOURCE


@pytest.mark.parametrize("damage", [b"", SOURCE[:500].encode(), b"\xff\0" * 9], ids=len)
def test_a_damaged_file_is_made_again(folder, damage):
    cache.cached_source("key", lambda: SOURCE)
    (path,) = folder.iterdir()
    path.write_bytes(damage)
    assert cache.cached_source("key", lambda: SOURCE) == SOURCE == path.read_text()


def test_a_folder_that_cannot_be_written(folder):
    folder.write_text("a file is in the way")
    assert cache.cached_source("key", lambda: SOURCE) == SOURCE


def test_racing_processes(folder):
    racers = [subprocess.Popen([sys.executable, "-c", RACE]) for _ in range(3)]
    assert [racer.wait(60) for racer in racers] == [0, 0, 0]
    assert [path.suffix for path in folder.iterdir()] == [".py"] * 40


def test_the_key_follows_the_spec(folder):
    for k in (1, 2):
        keys = {"response": "y", "parameters": "a", "constants": {"k": k}}
        model = symhoa.Model("cached", log_density="k*a*y", **keys)
        assert load_model(model).module.loglik([1], {"y": [1]}) == k
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize("file", ["templates/rows.py.jinja", "compiler.codegen/calls.py"])
def test_the_key_follows_the_generator(monkeypatch, file):
    package, name = file.split("/")
    changed, read = resources.files(f"symhoa.{package}") / name, Path.read_bytes
    cache.cached_source("key", lambda: SOURCE)
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path == changed))
    monkeypatch.setattr(cache, "generator_digest", cache.generator_digest.__wrapped__)
    assert cache.cached_source("key", lambda: stamped("new")) == stamped("new")
