"""What is asked of nft and CRIU, and what is made of their answers."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from cdsma.errors import RunError
from host_daemon import linux
from testbed.network import criu
from testbed.network.programs import load_rules, run


@pytest.mark.packets
def test_rules_are_in_force_when_loading_returns_and_bad_ones_are_an_error():
    def alone():
        linux.unshare(linux.CLONE_NEWNET)
        rules = "\n".join(f"udp dport {port} drop" for port in range(1, 200))
        load_rules("table ip t {\nchain c {\n" + rules + "\n}\n}\n")
        assert "dport 199" in run("nft", "list", "ruleset")
        with pytest.raises(RunError, match=r"nft failed.*No such file"):
            load_rules("delete table ip t\ndelete table ip absent\n")
        assert "dport 199" in run("nft", "list", "ruleset")

    with ThreadPoolExecutor(1) as thread:
        thread.submit(alone).result()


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
