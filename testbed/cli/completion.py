"""``cdsma completion``: the Tab key completes commands, options, their values and maps."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from cdsma.errors import InputError
from testbed.cli.help import ALL

ASKING = "--complete"
"""The scripts' first argument. The words typed so far follow, the unfinished one last."""

# Each calls the program by the name that was typed, which may be a checkout's `scripts/cdsma`.
# With no answer, the shell completes the names of files.
_SCRIPTS = {
    "bash": f"""\
_cdsma() {{
    local program=${{1/#\\~/$HOME}}
    mapfile -t COMPREPLY < <("$program" {ASKING} "${{COMP_WORDS[@]:1:COMP_CWORD}}" 2>/dev/null)
}}
complete -o default -F _cdsma cdsma""",
    "zsh": f"""\
_cdsma() {{
    local -a found=(${{(f)"$(${{~words[1]}} {ASKING} "${{(@)words[2,CURRENT]}}" 2>/dev/null)"}})
    if (( $#found )); then compadd -U -a found; else _files; fi
}}
(( $+functions[compdef] )) || {{ autoload -U compinit && compinit }}
compdef _cdsma cdsma""",
    "fish": f"""\
function _cdsma
    set -l words (commandline -opc)
    set -l last (commandline -ct)
    $words[1] {ASKING} $words[2..] "$last" 2>/dev/null
end
complete -c cdsma -a '(_cdsma)'""",
}


def completion(
    shell: Annotated[str, typer.Argument(metavar="SHELL", help="bash, zsh or fish.")],
) -> None:
    """Print the lines that make the Tab key complete commands and maps."""
    if shell not in _SCRIPTS:
        raise InputError(f"There is no completion for {shell!r}. Use bash, zsh or fish.")
    print(_SCRIPTS[shell])


def candidates(command: Any, words: Sequence[str]) -> list[str]:
    """What the last of the words after ``command`` can become."""
    *before, last = [word for word in words if word != "="] + [""] * (words[-1] == "=")
    while before and before[0] in getattr(command, "commands", {}):
        command = command.commands[before.pop(0)]
    if "--" in before:
        return []
    flags = {
        flag: each
        for each in command.params
        if each.param_type_name == "option"
        for flag in (*each.opts, *each.secondary_opts)
    }
    if before and before[-1] in flags and not flags[before[-1]].is_flag:
        return _starting(last, _words_in(flags[before[-1]].metavar))
    if last.startswith("-"):
        return _starting(last, [*flags, "--help", ALL])
    if hasattr(command, "commands"):
        return _starting(last, command.commands)
    arguments = [each.metavar or "" for each in command.params if each.param_type_name != "option"]
    if last and any(re.search("TOPOLOGY|MAP", each) for each in arguments):
        return _maps(last)
    return _starting(last, (word for each in arguments for word in _words_in(each)))


def _words_in(metavar: str | None) -> list[str]:
    """Such as sp and ecmp in ``sp|ecmp``. Capitals stand for a value of the user's."""
    return re.findall("[a-z][a-z-]*", metavar or "")


def _maps(begun: str) -> list[str]:
    """With the files, since an answer keeps the shell from offering those itself."""
    from topologies import catalogue

    full = [name for name in catalogue.names() if "/" in begun or "gabriel/" not in name]
    short = (name.rpartition("/")[2].lower() for name in full if re.match("topozoo|sndlib", name))
    maps = _starting(begun, [*short, *full])
    if not maps or "/" in begun:
        return maps
    return maps + [name for name in _starting(begun, os.listdir()) if name not in maps]


def _starting(begun: str, words: Iterable[str]) -> list[str]:
    return sorted({word for word in words if word.lower().startswith(begun.lower())})
