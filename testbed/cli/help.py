"""``--help``, which fits a screen, and ``--help-all``."""

import inspect
from typing import Any

from typer.core import TyperCommand, TyperGroup

ALL = "--help-all"

_SEARCH = "routing demand start policy size seed services slots trace move-price"
_FIRST = {
    "demo": "web routing services slots trace redis migrate step start policy",
    "run": f"{_SEARCH} delay web out json",
    "simulate": f"{_SEARCH} out json",
    "compare": "vary runs simulate metric margin demand size policy trace jobs out json",
    "up": "routing routes demand start policy services delay service port app web name",
}
"""The options that most people need, the most needed first. Other commands show all theirs."""

_EXAMPLES = {
    "": ("demo", "simulate geant2012 --routing ecmp"),
    "demo": ("--web", "--services 6 --slots 1 --web"),
    "run": ("geant2012 --routing ecmp", "my-map.graphml --demand my-demand.csv --out first"),
    "simulate": ("germany50 --start Berlin", "ba:1000 --policy verified"),
    "compare": ("geant2012 --simulate --runs auto", "geant2012 --vary loss=0,1"),
    "reproduce": ("--runs 20", "geant2012 germany50 --out tables"),
    "up": ("geant2012", "abilene --routes ospf --name class"),
    "status": ("--watch", "@host"),
    "exec": ("PT -- traceroute service", "PT --router -- ip route"),
    "shell": ("--name class", "< commands.txt"),
    "event": ("hot-spot GR", "cut-link DE AT"),
    "capture": ("@host --count 10", "DE AT --seconds 10 --out link.pcap"),
    "web": ("--name class", "--listen 127.0.0.1:8000"),
    "down": ("--json", "--all"),
    "topo": ("list berlin", "info geant2012 --picture map.png"),
    "report": ("runs/first", "studies/geant --json"),
    "replay": ("runs/first", "runs/sp runs/ecmp --out both.html"),
    "completion": ("bash >> ~/.bashrc", "fish | source"),
}


class _Help:
    """Plain text with no boxes, which take a third of the lines."""

    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        ctx.meta[ALL] = ALL in args
        return super().parse_args(ctx, args)  # type: ignore[misc]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        command, name = ctx.command, ctx.command_path.partition(" ")[2]
        takes = [_name(each) for each in command.params if each.param_type_name != "option"]
        takes = ["COMMAND ..."] if isinstance(command, TyperGroup) else [*takes, "[OPTIONS]"]
        if any(word.startswith("-- ") for word in takes):
            takes.insert(0, takes.pop())
        formatter.write_usage(ctx.command_path, " ".join(takes))
        formatter.write_paragraph()
        formatter.write_text(inspect.cleandoc(command.help or ""))
        first = None if ctx.meta.get(ALL) else _FIRST.get(name)
        for title, rows in _sections(command, first).items():
            with formatter.section(title):
                formatter.write_dl(rows, col_max=22)
        if name in _EXAMPLES:
            with formatter.section("Examples"):
                for example in _EXAMPLES[name]:
                    formatter.write_text(f"{ctx.command_path} {example}")
        if first:
            formatter.write_paragraph()
            formatter.write_text(f"All options: {ctx.command_path} {ALL}")


class Command(_Help, TyperCommand):
    pass


class Group(_Help, TyperGroup):
    pass


def _sections(command: Any, first: str | None) -> dict[str, list[tuple[str, str]]]:
    sections: dict[str, list[tuple[str, str]]] = {}

    def add(thing: Any, usual: str, row: tuple[str, str]) -> None:
        panel = thing.rich_help_panel
        title = panel if isinstance(panel, str) and not first else usual
        sections.setdefault(title, []).append(row)

    for word, inner in getattr(command, "commands", {}).items():
        add(inner, "Commands", (word, inner.short_help or inner.help.partition("\n\n")[0]))
    options = {}
    for each in command.params:
        if each.param_type_name == "option":
            options[each.opts[0].removeprefix("--")] = each
        else:
            add(each, "Arguments", (_name(each), _described(each)))
    for each in (options[word] for word in (first or " ".join(options)).split() if word in options):
        flags = ", ".join([*each.opts, *each.secondary_opts])
        value = "" if each.is_flag else f" {_name(each)}"
        add(each, "Options", (flags + value, _described(each)))
    return sections


def _name(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper())


def _described(parameter: Any) -> str:
    text, default = parameter.help or "", parameter.default
    if "Default" in text or default is None or default is False or default in ("", ()):
        return text
    if default is True:
        return f"{text} Default: on."
    return f"{text} Default: {default:{'g' if isinstance(default, float) else ''}}."
