"""What ``--app`` names, and whether it needs Ryu itself. None of an app is run here."""

import ast
import importlib.util
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from cdsma.errors import InputError

_MODULE = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*")
_SAME_IN_OS_KEN = re.compile(
    r"ryu\.(base\.app_manager|controller\.(ofp_event|handler|dpset|event|controller)|ofproto"
    r"|lib\.(packet|mac|ip|dpid|port_no|addrconv))(\..*)?"
)


def find_apps(given: str | Sequence[str] | None) -> list[str]:
    """Each app as a file's full path or a module's name. Raises ``InputError``."""
    names = [given] if isinstance(given, str) else given or []
    return list(dict.fromkeys(map(_find, names)))


def _find(name: str) -> str:
    path = Path(name).expanduser().absolute()
    if _MODULE.fullmatch(name) and path.suffix != ".py" and not path.is_file():
        path = Path(*name.split(".")).absolute().with_suffix(".py")
        if not path.exists():
            return name if "." in name else f"ryu.app.{name}"
    if path.suffix != ".py" or "," in str(path) or (path.exists() and not path.is_file()):
        raise InputError(
            f"--app takes a .py file with no comma in its path, or a module such as "
            f"ryu.app.simple_switch_13, not {path}."
        )
    try:
        compile(path.read_bytes(), name, "exec", dont_inherit=True)
    except OSError as error:
        raise InputError(f"--app: cannot read {name}: {error.strerror}.") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"--app: {name} is not valid Python: {error}.") from None
    return str(path)


def why_ryu(apps: Sequence[str]) -> str | None:
    """Why os-ken cannot stand in for Ryu with these apps, if it cannot."""
    for app in apps:
        if not app.endswith(".py"):
            if app.startswith("ryu."):
                return f"{app} is one of Ryu's own apps"
            continue
        for name in _imports(Path(app), Path(app).parent, set()):
            if name.partition(".")[0] == "ryu" and not _os_ken_has(name):
                return f"{Path(app).name} imports {name}"
    return None


def _os_ken_has(name: str) -> bool:
    """And it behaves the same there."""
    if not (same := _SAME_IN_OS_KEN.fullmatch(name)):
        return False
    spec = importlib.util.find_spec("os_ken")
    assert spec is not None and spec.origin is not None
    place = Path(spec.origin).parent.joinpath(*same[1].split("."))
    if place.is_dir() and same[4]:
        place /= same[4].split(".")[1]
    return place.is_dir() or place.with_suffix(".py").exists()


def _imports(file: Path, folder: Path, seen: set[Path]) -> Iterator[str]:
    """What a file imports, also by way of the modules in the app's folder."""
    if file in seen:
        return
    seen.add(file)
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError, MemoryError):
        return  # It is no neighbour, or loading it will say what is wrong.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = getattr(node, "module", None)
            level = getattr(node, "level", 0)
            base = file.parents[min(level, len(file.parents)) - 1] if level else folder
            for alias in node.names:
                name = f"{package}.{alias.name}" if package else alias.name
                yield name
                place = base
                for part in name.split("."):
                    place /= part
                    for module in (place.with_suffix(".py"), place / "__init__.py"):
                        yield from _imports(module, folder, seen)
