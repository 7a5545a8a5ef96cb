"""A Mininet ``Topo`` in the user's own Python file, which is run as ``mn --custom`` runs it."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from mininet.topo import Topo
from mininet.util import splitArgs

from topologies.attributes import in_tc_units
from topologies.draft import Draft
from topologies.source import BadText, Source, shown


def read(source: Source, custom: str) -> Draft:
    """``custom`` is a key of the file's ``topos`` or a class's name, then any ``,arguments``."""
    try:
        # Standard output is kept for results.
        with redirect_stdout(sys.stderr), _imports_from(source.path.resolve().parent):
            topo = _build(source, custom)
    except BadText:
        raise
    except SyntaxError as error:
        raise BadText(f"this is not valid Python: {error.msg}", error.lineno) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(source.path)]
        raise BadText(
            f"building the Topo failed with {type(error).__name__}: {error}",
            lines[-1] if lines else None,
        ) from None
    draft = Draft()
    for node in topo.nodes():
        draft.declare(node, topo.nodeInfo(node))
    for a, b, options in topo.links(withInfo=True):
        draft.link(a, b, in_tc_units(options))
    return draft


@contextmanager
def _imports_from(folder: Path) -> Iterator[None]:
    """Let the file import the modules beside it, and leave no trace of them here or on disk."""
    path, loaded, no_cache = sys.path[:], set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # under sudo, __pycache__ would be root's
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, no_cache
        sys.path_importer_cache.pop(str(folder), None)
        for name in set(sys.modules) - loaded:
            top = folder / name.partition(".")[0]
            is_ours = top.name in loaded  # if the file lies in the checkout, say
            if not is_ours and (top.is_dir() or top.with_suffix(".py").is_file()):
                del sys.modules[name]


def _build(source: Source, custom: str) -> Any:
    names: dict[str, Any] = {"__name__": "custom_topo", "__file__": str(source.path)}
    exec(compile(source.text, str(source.path), "exec", dont_inherit=True), names)
    makers: dict[str, Callable[..., Any]] = {
        name: value
        for name, value in names.items()
        if isinstance(value, type) and issubclass(value, Topo) and value is not Topo
    }
    makers.update(names.get("topos", {}))
    name, arguments, keywords = splitArgs(custom)
    if name not in makers:
        choices = f"it has {', '.join(map(str, makers))}" if makers else "it defines none"
        raise BadText(f"the file has no Topo called {shown(name)}; {choices}")
    topo = makers[name](*arguments, **keywords)
    if not isinstance(topo, Topo):
        raise BadText(f"{shown(name)} gives a {type(topo).__name__}, not a Mininet Topo")
    return topo
