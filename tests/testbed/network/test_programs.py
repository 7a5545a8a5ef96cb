"""What is asked of CRIU, and what is made of its answers."""

import pytest

from testbed.network import criu


@pytest.mark.parametrize("can_skip", [True, False])
def test_criu_is_told_to_lock_no_connection_if_it_takes_that_option(
    can_skip, tmp_path, monkeypatch
):
    """Its help does not list the option in any version."""
    program, asked = tmp_path / "criu", tmp_path / "asked"
    refusal = "" if can_skip else "*skip*) exit 1 ;;"
    program.write_text(
        f'#!/bin/sh\ncase "$*" in {refusal} *--version) echo Version: 4 ;;\n'
        f'dump*) echo "$*" >{asked} ;; esac\n'
    )
    program.chmod(0o755)
    monkeypatch.setenv("CDSMA_CRIU", str(program))
    criu.checkpoint(1, tmp_path).close()
    assert ("--network-lock skip" in asked.read_text()) == can_skip
