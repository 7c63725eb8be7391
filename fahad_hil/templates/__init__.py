"""Commented bench files to start from. The first line of each says what it is for."""

from pathlib import Path

from fahad_hil.errors import InputError

_FOLDER = Path(__file__).parent


def descriptions() -> dict[str, str]:
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(_FOLDER.glob("*.toml"))
    }


def path_of(name: str) -> Path:
    if name.lower() not in descriptions():
        raise InputError(f"There is no template {name}. Choose from: {', '.join(descriptions())}.")
    return _FOLDER / f"{name.lower()}.toml"
