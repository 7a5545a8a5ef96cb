"""Filling the templates, and writing a report's files."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from testbed.record.ownership import give_to_caller
from testbed.record.wording import counted, printable
from testbed.report.drawing import Picture
from testbed.study.folder import own_folder, write_file
from testbed.study.metrics import effect_text, p_text

REPORT = "report.html"


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("testbed.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(counted=counted, effect_text=effect_text, p_text=p_text)
    return environment.get_template(template).render(version=version("cdsma"), **values)


def write_report(folder: Path, texts: Mapping[str, str], pictures: Iterable[Picture]) -> Path:
    """Save the texts by name and the pictures under ``figures``. Returns the page's path."""
    figures = own_folder(folder / "figures")
    for picture in pictures:
        write_file(figures / f"{picture.name}.svg", picture.svg)
        write_file(figures / f"{picture.name}.pdf", picture.pdf)
    give_to_caller(figures)
    for name, text in texts.items():
        write_file(folder / name, text.encode(errors="replace"))
        give_to_caller(folder / name)
    return folder / REPORT


def machine_facts(machines: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """Each fact, with all the values that it had."""
    facts: dict[str, dict[str, None]] = {}

    def add(machine: Mapping[str, Any]) -> None:
        for name, value in machine.items():
            if isinstance(value, dict):
                add(value)
            elif value is not None:
                facts.setdefault(name.replace("_", " "), {})[printable(str(value))] = None

    for machine in machines:
        add(machine)
    return {name: "; ".join(list(values)[:8]) for name, values in facts.items()}
