"""The built-in policies, and loading a user's own.

A policy takes the host's ``View`` and returns a cost for the host and for each node that it
considers. The service moves to the cheapest, by the stop rule in ``View.target``.
"""

import difflib
import importlib
import inspect
import math
import sys
import traceback
import types
from collections import Counter
from collections.abc import Callable, Container, Mapping
from pathlib import Path

from cdsma.errors import InputError
from cdsma.view import View

Policy = Callable[[View], Mapping[int, float]]


def cdsma(view: View) -> Mapping[int, float]:
    """The paper's algorithm: the 1-median of the busiest nodes."""
    return view.estimated_costs(view.most_loaded(view.rules.size))


def lom(view: View) -> Mapping[int, float]:
    """Locality-oriented migration (section 6.3): the 1-median of the host's neighbourhood."""
    return view.estimated_costs(view.within(view.rules.lom_radius))


def verified(view: View) -> Mapping[int, float]:
    """As ``cdsma``, but a host that would stop first has its candidates' true costs worked out.

    The estimate sends all demand through the subgraph, so it misses a shortcut to a member. If no
    member is truly cheaper, as many junctions near the host are checked: a better place can lie
    off the busy routes to the present one. Where an estimate may be too low, each move is checked.
    """
    estimates = cdsma(view)
    target = view.target(estimates)
    if len(estimates) == 1 or (target is not None and _is_cheaper(view, target)):
        return estimates
    costs = view.true_costs(estimates)
    if not math.isfinite(costs[view.host]):
        return estimates
    if view.target(costs) is None and (more := _junctions(view, costs)[: view.rules.size]):
        return {**costs, **view.true_costs(more), view.host: costs[view.host]}
    return costs


def _is_cheaper(view: View, target: int) -> bool:
    return not view.rules.detours or view.target(view.true_costs([target])) == target


def _junctions(view: View, taken: Container[int]) -> list[int]:
    """The other nodes that may host, best first: many neighbours forward to it, and it is near."""
    reports = list(view.reports.values())
    feeders = Counter(hop for report in reports for hop in report.forwarded)
    others = [report for report in reports if report.may_host and report.node not in taken]
    others.sort(key=lambda r: (-(feeders[r.node] + 1) / r.hops, r.hops, r.node))
    return [report.node for report in others]


BUILT_IN: Mapping[str, Policy] = {"cdsma": cdsma, "lom": lom, "verified": verified}
_loaded: dict[str, Policy] = {}


def absolute_name(name: str) -> str:
    """The same policy, named so that it loads from any working directory."""
    source, function = _split(name)
    if not _is_file(source):
        return name
    return str(Path(source).expanduser().absolute()) + (f":{function}" if function else "")


def load_policy(name: str, *, fresh: bool = False) -> Policy:
    """A built-in policy, ``module:function``, ``file.py:function`` or ``file.py``'s ``policy``.

    A file is read once, so that an edit cannot change a run under way, and again if ``fresh``.
    """
    if name in BUILT_IN:
        return BUILT_IN[name]
    name = absolute_name(name)
    if fresh or name not in _loaded:
        _loaded[name] = _load_own(name)
    return _loaded[name]


def describe_failure(error: BaseException) -> str:
    """An exception from a user's code in one line, with the line of theirs that raised it."""
    ours = str(Path(__file__).parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if str(Path(frame.filename).parent) != ours and "importlib" not in frame.filename
    ]
    where = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"


def _split(name: str) -> tuple[str, str | None]:
    source, _, function = name.rpartition(":")
    return (source, function) if source and function.isidentifier() else (name, None)


def _is_file(source: str) -> bool:
    return source.endswith(".py") or "/" in source


def _load_own(name: str) -> Policy:
    source, function = _split(name)
    if _is_file(source):
        if not Path(source).is_file():
            raise InputError(f"There is no policy file {source}. Check the path.")
    elif function is None:
        near = difflib.get_close_matches(name.lower(), BUILT_IN, n=1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(
            f"There is no policy {name!r}.{hint} "
            f"Use {', '.join(BUILT_IN)}, a Python file or module:function."
        )
    try:
        module = _run_file(Path(source)) if _is_file(source) else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"The policy {name} does not load: {describe_failure(error)}") from error

    function = function or "policy"
    policy: Policy | None = getattr(module, function, None)
    if not callable(policy):
        raise InputError(f"{source} has no function {function!r}. Define `def {function}(view):`.")
    try:
        inspect.signature(policy).bind(None)
    except (TypeError, ValueError):
        raise InputError(f"The policy {name} must take one argument, the host's view.") from None
    return policy


def _run_file(path: Path) -> types.ModuleType:
    # An import would leave a __pycache__ beside the file, which under sudo would belong to root.
    module = types.ModuleType(f"cdsma_policy_{abs(hash(path))}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
