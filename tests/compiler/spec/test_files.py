import pytest

import symhoa

TEXT = """# Größe
name = "m"
log_density = "-(y - µ)^2/2"
[response]
y = "real"
[parameters]
"µ" = "real"
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_spec_loads_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "m.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    written = symhoa.Model("m", response="y", parameters="μ", log_density="-(y - μ)^2/2")
    assert symhoa.load_spec(tmp_path / "m.toml").spec == written.spec


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 99\n" + TEXT, "format: 99.*Upgrade"),
        ("pivto = 'y'\n" + TEXT, "Did you mean 'pivot'"),
        (TEXT + "pivot = 'y'", r"Move it above \[parameters\]"),
        (TEXT.replace('"m"', "“m”"), "line 2.*straight quotes"),
        ("a = " + "[" * 10_000, "not valid TOML"),
        ("#" * 2_000_000, "over the limit"),
        ("", "name: this key is missing"),
    ],
    ids=range(7),
)
def test_a_faulty_file_is_named(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text, "utf-8")
    with pytest.raises(symhoa.SpecError, match=f"m.toml.*{message}"):
        symhoa.load_spec(tmp_path / "m.toml")
