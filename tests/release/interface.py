"""What the installed cdsma offers to programs, as a set of short facts.

Run under a release, this prints that release's ``interface.txt``.
"""

import dataclasses
import functools
import importlib
import inspect
import typing

import msgspec
import typer

from testbed.cli.commands import build_app

# All that the manual names. A class brings its public members, and `*` a module's classes.
NAMES = {
    "cdsma": "search loads effective_demand costs one_median betweenness conditional_betweenness "
    "Search Round View InputError RunError",
    "cdsma.errors": "InputError RunError",
    "topologies": "load find_node write",
    "traffic_gen.demand": "make_demand",
    "traffic_gen.demand_files": "read_demand write_demand",
    "testbed.actions": "*",
    "testbed.events": "*",
    "testbed.lab": "Lab Status",
    "testbed.lab.capture": "Capture",
    "testbed.lab.layers": "CDSMA ControllerQuestion ControllerVerdict Replica Reply Request Search",
    "testbed.plan": "Plan make_plan",
    "testbed.results": "Result Round Traffic Requests Timing Latency",
    "testbed.runfolder": "RunFolder",
    "testbed.scenario": "Scenario load_scenario play",
    "testbed.settings": "Settings",
    "testbed.web": "Server check_listen serve",
    "testbed.web.replay": "write_replay",
}


def _arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        required = each.default is each.empty and each.kind is not each.VAR_KEYWORD
        yield f"{name}({each.name}) {where}" + (" required" if required else "")


def _members(name, thing):
    yield name
    if not inspect.isclass(thing):
        yield from _arguments(name, thing)
    elif issubclass(thing, msgspec.Struct):
        yield from _arguments(name, thing)
        if thing.__struct_config__.tag:
            yield f"{name} tagged {thing.__struct_config__.tag}"
    elif dataclasses.is_dataclass(thing):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
    if inspect.isclass(thing) and not issubclass(thing, Exception) and ".layers." not in name:
        for member, value in vars(thing).items():
            if member.startswith("_") and (member != "__init__" or dataclasses.is_dataclass(thing)):
                continue
            if isinstance(value, property | functools.cached_property):
                yield f"{name}.{member}"
            elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                yield from _members(f"{name}.{member}", getattr(thing, member))


def _commands(words, command):
    yield words
    for parameter in command.params:
        if parameter.param_type_name == "option":
            yield from (f"{words} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{words} {word}", inner)


def facts():
    found = set(_commands("cdsma", typer.main.get_command(build_app())))
    for module_name, names in NAMES.items():
        module = importlib.import_module(module_name)
        if names == "*":
            union = module.Action if hasattr(module, "Action") else module.Event
            names = " ".join(n for n, v in vars(module).items() if v in typing.get_args(union))
        for name in names.split():
            found.update(_members(f"{module_name}.{name}", getattr(module, name)))
    return found


def keys(value, path="", by_name=()):
    """The paths of a JSON value's keys. Those under ``by_name`` are nodes or kinds, not keys."""
    if isinstance(value, list):
        return set().union(*(keys(item, f"{path}[]", by_name) for item in value))
    if not isinstance(value, dict) or path.rpartition(".")[2] in by_name:
        return {path}
    return {path}.union(*(keys(item, f"{path}.{key}", by_name) for key, item in value.items()))


if __name__ == "__main__":
    print(*sorted(facts()), sep="\n")
