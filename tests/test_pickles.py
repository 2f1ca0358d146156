"""Pickles of every format must open whole, and give the answers that they gave when written."""

import json
import lzma
import pickle
import pickletools
import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from formats.make_pickles import LIFE, answers

import symhoa
from symhoa.stored import PICKLE_FORMAT, restore
from symhoa.unversioned import is_gone

FORMATS = Path(__file__).parent / "formats"
SAMPLES = {
    (version, name): content
    for version in range(PICKLE_FORMAT + 1)
    for name, content in pickle.loads(
        lzma.decompress((FORMATS / f"pickles_{version}.xz").read_bytes())
    ).items()
}
#: Unversioned pickles hold other libraries' objects, which older releases of those cannot read.
NEEDS = {"frame": (pd, "3.0"), "derivation": (sympy, "1.14")}

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")


def agree(old, new):
    """New keys are allowed, and messages may be reworded."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys()
        return all(agree(old[key], new[key]) for key in old.keys() - {"warnings", "notes"})
    if isinstance(old, list):
        return len(old) == len(new) and all(map(agree, old, new))
    if not isinstance(old, float):
        return new == old
    # A limit is solved for to about 1e-8, by a search that may change between releases.
    return new == pytest.approx(old, rel=1e-6, abs=0, nan_ok=True)


def plain(name, one):
    return json.loads(json.dumps(answers(name, one), default=lambda array: array.tolist()))


def globals_in(content):
    words = (argument for _, argument, _ in pickletools.genops(content))
    return {word for word in words if isinstance(word, str) and word.startswith("symhoa.")}


@pytest.mark.parametrize(("version", "name"), SAMPLES)
def test_a_frozen_pickle_opens_and_pickles_again(version, name):
    library, needed = NEEDS.get(name, (None, ""))
    if version == 0 and library and library.__version__ < needed:
        pytest.skip(f"written with {library.__name__} {needed}")
    expected = json.loads((FORMATS / f"pickles_{version}.json").read_text())[name]
    opened = pickle.loads(SAMPLES[version, name])
    assert type(opened) is getattr(symhoa, type(opened).__name__) and repr(opened)
    assert agree(expected, plain(name, opened))

    again = pickle.dumps(opened)
    assert globals_in(again) == {"symhoa.stored"}
    assert agree(expected, plain(name, pickle.loads(again)))


def test_an_old_fit_answers_new_questions():
    content = SAMPLES[0, "fit"]
    old, new = (
        fit.interval("hazard(90)") for fit in (pickle.loads(content), symhoa.fit("weibull", LIFE))
    )
    assert [old.lower, old.upper] == pytest.approx([new.lower, new.upper], rel=1e-7, abs=0)


def test_flags_in_a_series_keep_their_rows():
    frame = pd.DataFrame({"y": LIFE}, index=np.arange(8)[::-1])
    fit = symhoa.fit("weibull", frame, censored=(frame.y > 150).sort_index())
    assert pickle.loads(pickle.dumps(fit)).estimates == fit.estimates


def test_a_later_format_is_refused():
    with pytest.raises(symhoa.SymhoaError, match="Upgrade symhoa"):
        restore(PICKLE_FORMAT + 1, "Interval", {})


def test_no_module_takes_a_name_that_old_pickles_use():
    names = [found.name for found in pkgutil.walk_packages(symhoa.__path__, "symhoa.")]
    assert "symhoa.api.fit" in names and not list(filter(is_gone, names))
