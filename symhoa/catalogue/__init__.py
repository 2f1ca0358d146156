"""The models that come with symhoa: a spec here, and its module in `symhoa.generated`."""

from functools import cache
from pathlib import Path


@cache
def specs() -> dict[str, Path]:
    """The spec file of each model, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
