"""Where the tables and specifications that ship with bayescred are."""

from pathlib import Path


def _folder(name: str) -> Path:
    # A wheel carries the repository's data/ and models/ under _bundled; a checkout has them at its top.
    package = Path(__file__).parents[1]
    packed = package / "_bundled" / name
    return packed if packed.is_dir() else package.parent / name


def bundled_tables() -> dict[str, Path]:
    """The bundled tables, by name."""
    return {path.stem: path for path in sorted(_folder("data").glob("*.csv"))}


def bundled_specs() -> dict[str, Path]:
    """The bundled fit specifications, by name."""
    return {path.stem: path for path in sorted(_folder("models").glob("*.toml"))}
