"""Help fits a screen, and the Tab key completes."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
import typer

from testbed.cli.commands import build_app
from tests.support.commands import CDSMA, cdsma


def commands(words=(), command=None):
    command = command or typer.main.get_command(build_app())
    yield words, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands((*words, word), inner)


COMMANDS = dict(commands())


def flags(command):
    options = (each for each in command.params if each.param_type_name == "option")
    return {flag for each in options for flag in (*each.opts, *each.secondary_opts)}


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_help_fits_a_screen_and_help_all_has_every_option(words, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    short, whole = cdsma(*words, "--help"), cdsma(*words, "--help-all")
    lines = short.out.splitlines()
    assert (short.status, whole.status) == (0, 0)
    assert 2 < len(lines) <= 45 and max(map(len, lines)) <= 80
    assert flags(COMMANDS[words]) <= set(re.findall(r"-[\w-]+", whole.out))
    assert "<bool>" not in whole.out
    assert short.out == whole.out or "--help-all" in lines[-1]


@pytest.mark.parametrize("name", ["demo", "run", "simulate", "compare", "up"])
def test_the_long_commands_have_two_examples_of_their_own_flags(name):
    examples = re.findall(rf"^  cdsma {name} (.*)", cdsma(name, "--help").out, re.MULTILINE)
    assert len(examples) == 2
    assert set(re.findall(r"--[\w-]+", " ".join(examples))) <= flags(COMMANDS[name,])


def test_every_switch_of_a_run_has_its_opposite():
    switches = {"burst", "weights", "standby", "step"}
    assert {f"--no-{name}" for name in switches} <= flags(COMMANDS["run",])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("si", ["simulate"]),
        ("run --ecmp", ["--ecmp-hash", "--ecmp-method"]),
        ("run x --routing ''", ["ecmp", "sp", "theory"]),
        ("run x --routing = e", ["ecmp"]),
        ("run germany", ["germany50"]),
        ("topo info sndlib/germ", ["sndlib/germany50"]),
        ("event crash-h", ["crash-host"]),
        ("run x --out ''", []),
        ("exec PT -- -", []),
    ],
)
def test_what_is_completed(line, expected):
    assert cdsma("--complete", *shlex.split(line)).out.split() == expected


def test_bash_completes_a_program_that_is_not_on_the_path(tmp_path):
    program = tmp_path / "cdsma"
    program.write_text(f'#!/bin/sh\nexec {shlex.join(CDSMA)} "$@"\n')
    program.chmod(0o755)
    script = cdsma("completion", "bash").out + (
        'COMP_WORDS=("$0" simulate geant201); COMP_CWORD=2; _cdsma "$0"; echo "${COMPREPLY[@]}"'
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    said = subprocess.check_output(["bash", "-c", script, program], text=True, env=environment)
    assert said.split() == ["geant2010", "geant2012"]
