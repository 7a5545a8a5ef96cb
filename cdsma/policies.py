"""The built-in policies, and loading a user's own.

A policy takes the host's ``View`` and returns a cost for the host and for each node that it
considers. The service moves to the cheapest, by the stop rule in ``View.target``.
"""

import contextlib
import difflib
import functools
import importlib.util
import inspect
import math
import sys
import traceback
import types
from collections import Counter
from collections.abc import Callable, Container, Mapping
from pathlib import Path

from cdsma.errors import InputError
from cdsma.forecast import costs_with_price, forecast
from cdsma.view import View

Policy = Callable[[View], Mapping[int, float]]

SECOND_LOOK_PINGS = 2500


def cdsma(view: View) -> Mapping[int, float]:
    """The paper's algorithm: the 1-median of the busiest nodes."""
    return view.estimated_costs(view.most_loaded(view.rules.size))


def lom(view: View) -> Mapping[int, float]:
    """Locality-oriented migration (section 6.3): the 1-median of the host's neighbourhood."""
    return view.estimated_costs(view.within(view.rules.lom_radius))


def hop(view: View) -> Mapping[int, float]:
    """Oikonomou and Stavrakakis's migration: to the neighbour that sends over half of all demand.

    A move there spares that demand one link, and adds one link for the rest at worst.
    """
    sent = {node: view.reports[node].load for node in view.within(1)[1:]}
    total = view.reports[view.host].load
    here = total - view.reports[view.host].own
    return {view.host: here} | {node: here - load + (total - load) for node, load in sent.items()}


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
    if view.target(costs) is None and (more := junctions(view, costs)[: view.rules.size]):
        costs = {**costs, **view.true_costs(more), view.host: costs[view.host]}
    if 0 < view.rules.margin < 1 and view.target(costs) is None:
        return costs | _cheaper_further_out(view, costs)
    return costs


def stay(view: View) -> Mapping[int, float]:
    """Never move."""
    return view.estimated_costs([])


def patient(view: View) -> Mapping[int, float]:
    """Move when the saving on a forecast of demand will repay the price. See ``cdsma.forecast``."""
    busiest = view.most_loaded(view.rules.size)
    nodes = [*busiest, *junctions(view, busiest)[: 2 * view.rules.size]]
    return costs_with_price(view, nodes, forecast(view))


def _cheaper_further_out(view: View, costs: Mapping[int, float]) -> dict[int, float]:
    """A margin bars the small steps that may lead to a far better place, so look beyond them."""
    more = junctions(view, costs)[: SECOND_LOOK_PINGS // len(view.reports)]
    found = view.true_costs(more) if more else {}
    return {node: found[node] for node in more if found[node] < costs[view.host]}


def _is_cheaper(view: View, target: int) -> bool:
    return not view.rules.detours or view.target(view.true_costs([target])) == target


def junctions(view: View, taken: Container[int]) -> list[int]:
    """The other nodes that may host, best first: many neighbours forward to it, and it is near."""
    reports = list(view.reports.values())
    feeders = Counter(hop for report in reports for hop in report.forwarded)
    others = [report for report in reports if report.may_host and report.node not in taken]
    others.sort(key=lambda r: (-(feeders[r.node] + 1) / r.hops, r.hops, view.rank(r.node)))
    return [report.node for report in others]


BUILT_IN: Mapping[str, Policy] = {
    "cdsma": cdsma,
    "lom": lom,
    "hop": hop,
    "verified": verified,
    "patient": patient,
    "stay": stay,
}


def absolute_name(name: str) -> str:
    """The same policy, named so that it loads from any working directory."""
    source, function = _split(name)
    if not _is_file(source):
        return name
    return str(Path(source).expanduser().absolute()) + (f":{function}" if function else "")


def read_policy(name: str) -> bytes | None:
    """The code of a user's policy as it is now. ``None`` if it is built in or has no source."""
    if name in BUILT_IN:
        return None
    source, function = _split(absolute_name(name))
    if _is_file(source):
        try:
            return Path(source).read_bytes()
        except OSError as error:
            raise InputError(
                f"There is no policy file {source} to read: {error.strerror}. Check the path."
            ) from None
    if function is None:
        near = difflib.get_close_matches(name.lower(), BUILT_IN, n=1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(
            f"There is no policy {name!r}.{hint} "
            f"Use {', '.join(BUILT_IN)}, a Python file or module:function."
        )
    # Why a module cannot be had is for its import to say.
    with contextlib.suppress(Exception, SystemExit):
        return Path(_origin(source)).read_bytes()
    return None


def load_policy(name: str, code: bytes | None = None) -> Policy:
    """A built-in policy, ``module:function``, ``file.py:function`` or ``file.py``'s ``policy``.

    ``code`` is what ``read_policy`` gave. Without it, a file is read now and a module imported.
    """
    if name in BUILT_IN:
        return BUILT_IN[name]
    name = absolute_name(name)
    if code is not None:
        return _load_once(name, code)
    code = read_policy(name)
    return _load_own(name, code if _is_file(_split(name)[0]) else None)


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


def _origin(module: str) -> str:
    spec = importlib.util.find_spec(module)
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        raise ModuleNotFoundError(f"No module named {module!r}")
    return spec.origin


def _load_own(name: str, code: bytes | None) -> Policy:
    source, function = _split(name)
    try:
        module = importlib.import_module(source) if code is None else _run(source, code)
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


_load_once = functools.lru_cache(maxsize=64)(_load_own)


def _run(source: str, code: bytes) -> types.ModuleType:
    # An import would leave a __pycache__ beside the file, which under sudo would belong to root.
    module = types.ModuleType(f"cdsma_policy_{abs(hash(source))}")
    module.__file__ = path = source if _is_file(source) else _origin(source)
    if not _is_file(source):
        module.__package__ = source if path.endswith("__init__.py") else source.rpartition(".")[0]
    sys.modules[module.__name__] = module
    exec(compile(code, path, "exec"), module.__dict__)
    return module
