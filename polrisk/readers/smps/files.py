"""Finding a programme's three files from any one of them."""

from __future__ import annotations

from pathlib import Path

from polrisk.errors import TreeError
from polrisk.readers.solver_formats import SMPS_EXTENSIONS
from polrisk.readers.solver_text import read_text
from polrisk.tables.locate import PathLike, extension, local_path, missing_file


def find_files(
    path: PathLike, time: PathLike | None, core: PathLike | None, encoding: str | None
) -> dict[str, Path]:
    """The "core", "time" and "stoch" files."""
    named = local_path(path)
    if not named.exists():
        raise TreeError(missing_file(named))
    files = {} if named.is_dir() else _listed(named, encoding) or {_role(named): named}
    given = {"time": time, "core": core}
    files |= {role: local_path(file) for role, file in given.items() if file is not None}
    for role in ("stoch", "core", "time"):
        if role not in files:
            files[role] = _beside(files.get("stoch", named), role)
    return files


def _role(path: Path) -> str:
    roles = (role for role, known in SMPS_EXTENSIONS.items() if extension(path) in known)
    return next(roles, "stoch")


def _listed(path: Path, encoding: str | None) -> dict[str, Path]:
    """SCIP's .smps file has a line with the name of each of the three."""
    lines = read_text(path, encoding).split("\n") if extension(path) == ".smps" else []
    files = [path.parent / line.strip() for line in lines if line.strip()]
    return {_role(file): file for file in files} if len(files) == 3 else {}


def _beside(path: Path, role: str) -> Path:
    """The file of that role whose stem fits best, or else the folder's only one."""
    folder, extensions = path if path.is_dir() else path.parent, SMPS_EXTENSIONS[role]
    inside = sorted(folder.glob("*"))
    found = [file for known in extensions for file in inside if extension(file) == known]
    alike = [] if path.is_dir() else [file for file in found if _fits(file, path, role)]
    if alike or len(found) == 1:
        return max(alike or found, key=lambda file: len(_stem(file)))
    names = ", ".join(sorted(file.name for file in found)[:5])
    cause = (
        f"several {role} files ({names})" if found else f"no {role} file ({', '.join(extensions)})"
    )
    remedy = "Name the stoch file." if role == "stoch" else f"Name one with {role}=."
    raise TreeError(f"{folder} has {cause} for {path.name}. {remedy}")


def _fits(file: Path, path: Path, role: str) -> bool:
    """Stoch files share the others, and add to their stem: plant3_16.sto has plant3.tim."""
    short, long = _stem(file), _stem(path)
    if short == long or role == "stoch" or not long.startswith(short):
        return short == long
    last, following = short[-1:], long[len(short)]
    return not (last + following).isdigit() and not (last + following).isalpha()


def _stem(path: Path) -> str:
    return path.name.lower().removesuffix(".gz").removesuffix(extension(path))
