"""Systems that users have and this machine is not, by stand-ins. See also scripts/test-distros."""

import json
import os
import platform
from pathlib import Path

import pytest
from playwright.sync_api import Error as BrowserError
from scapy.arch import common
from scapy.error import Scapy_Exception

from host_daemon import filters, meter
from testbed.cli import doctor
from testbed.network import remedies
from tests.support.browser import chromium, find_chromium, open_file
from tests.support.commands import cdsma_process, lab_name

STAND_INS = Path(__file__).parents[1] / "support/other_systems"
SMALL = ["ring:4", "--window", 0.5, "--rate", 200, "--state-mb", 0.1, "--datapath", "userspace"]


def on(systems, *arguments):
    stand_ins = {"PYTHONPATH": str(STAND_INS), "STAND_INS": systems}
    return cdsma_process(*arguments, env=os.environ | stand_ins)


def findings(systems):
    done = on(systems, "doctor", "--json")
    checks = json.loads(done.out)["checks"]
    return done.status, {check["name"]: (check["state"], check["detail"]) for check in checks}


@pytest.mark.packets
def test_a_lab_on_an_old_kernel_without_multipath_under_condas_python(tmp_path):
    systems = "conda linux_5_4 wsl_5 no_translation"
    with lab_name() as name:
        up = on(systems, "up", *SMALL, "--name", name, "--out", tmp_path / "run")
        assert up.status == 0, up.err
        assert on(systems, "exec", "--name", name, "0", "--", "ping", "-c1", "10.0.2.2").status == 0
        captured = on(systems, "capture", "--name", name, "1", "--router", "--count", 1)
        assert captured.status == 0, captured.err
        refused = on(systems, "event", "set-routing", "ecmp", "--name", name)
        assert (refused.status, "wsl --update" in refused.err) == (2, True), refused.err
        result = on(systems, "down", "--name", name, "--json").json()
    assert (result["routing"], result["machine"]["ecmp_method"]) == ("sp", "none")
    assert result["requests"]["answered"] == result["requests"]["sent"] > 0
    assert not any("in part" in flag for flag in result["flags"])
    assert any("could not be counted" in note and "5.6" in note for note in result["notes"])
    (lost,) = [note for note in result["notes"] if "nftables" in note]
    assert "traceroute" in lost and "larger than one packet" in lost and "netlink" not in lost


@pytest.mark.packets
def test_doctor_proves_what_works_and_names_what_does_not():
    status, found = findings("wsl_5 no_ptrace no_translation")
    assert (status, found["lab"][0], found["ecmp"][0]) == (0, "ok", "note")
    assert "wsl --update" in found["ecmp"][1] and "modprobe" not in found["ecmp"][1]
    assert found["nftables"][0] == "note"
    assert "path MTU" in found["nftables"][1] and "user namespace" in found["nftables"][1]
    if "userspace" in found["kernel"][1]:
        assert (found["drops"][0], "ptrace is forbidden" in found["drops"][1]) == ("note", True)


@pytest.mark.packets
@pytest.mark.parametrize(
    ("systems", "words"), [("linux_4_19", "Linux 5.4 or later"), ("wsl_5", "multipath")]
)
def test_what_cannot_run_is_refused_before_anything_is_written(systems, words, tmp_path):
    done = on(systems, "run", *SMALL, "--routing", "ecmp", "--out", tmp_path / "run")
    assert (done.status, words in " ".join(done.err.split())) == (2, True), done.err
    assert not (tmp_path / "run").exists()


@pytest.mark.packets
def test_a_saved_page_opens_in_a_browser_that_cannot_see_it(monkeypatch, tmp_path):
    (saved := tmp_path / "run.html").write_text("<h1>here</h1>")
    hide = f"""'mount -t tmpfs tmpfs {tmp_path} && exec "$0" "$@"'"""
    snap = tmp_path / "snap"
    snap.write_text(f'#!/bin/sh\nexec unshare --mount sh -c {hide} {find_chromium()} "$@"\n')
    snap.chmod(0o755)
    monkeypatch.setenv("CDSMA_BROWSER", str(snap))
    with chromium() as browser:
        with pytest.raises(BrowserError, match="FILE_NOT_FOUND"):
            browser.new_page().goto(saved.as_uri())
        open_file(page := browser.new_page(), saved)
        assert page.inner_text("h1") == "here"


@pytest.fixture
def libpcap_refuses(monkeypatch):
    real = common.compile_filter

    def refuse(*words):
        def compile_filter(expression, **options):
            if any(word in expression for word in words):
                raise Scapy_Exception(f"Failed to compile filter expression {expression}")
            return real(expression, **options)

        monkeypatch.setattr(common, "compile_filter", compile_filter)
        meter._compiled.cache_clear()

    return refuse


def test_libpcap_1_11_compiles_the_meters_filters_and_a_users(libpcap_refuses):
    libpcap_refuses("inbound", "outbound")
    assert doctor._check("", lambda: doctor._libpcap(capture=False)).state == "ok"
    assert filters.compile_filter("not outbound and (inbound or udp)").bf_len > 1
    assert filters.portable("host inbound.example") == "host inbound.example"


def test_doctor_fails_a_libpcap_that_refuses_the_real_filters(libpcap_refuses):
    libpcap_refuses("ether[")
    assert doctor._check("", lambda: doctor._libpcap(capture=False)).state == "fail"


@pytest.mark.parametrize(
    ("system", "release", "modules", "words"),
    [
        ("ubuntu", "5.4.0-42-generic", "kernel/net/sched/sch_netem.ko:", "sudo modprobe sch_netem"),
        ("ubuntu", "5.15.0-1-aws", "kernel/a.ko:", "install linux-modules-extra-5.15.0-1-aws"),
        ("ubuntu", "5.15.0-1-kvm", "kernel/a.ko:", "install linux-generic-hwe-22.04"),
        ("debian", "6.1.0-1-cloud-arm64", "kernel/a.ko.xz:", "install linux-image-arm64"),
        ("debian", "6.8.0-1-generic", None, "on its host: sudo modprobe sch_netem"),
        ("ubuntu", "5.15.1-microsoft-standard-WSL2", None, "wsl --update"),
        ("ubuntu", "6.6.1-microsoft-standard-WSL2", "net/sch_netem.ko:", "sudo modprobe"),
    ],
)
def test_a_remedy_suits_the_system(system, release, modules, words, monkeypatch, tmp_path):
    if modules is not None:
        (tmp_path / release).mkdir()
        (tmp_path / release / "modules.dep").write_text(f"kernel/other.ko:\n{modules}\n")
    monkeypatch.setattr(remedies, "MODULES", tmp_path)
    monkeypatch.setattr(platform, "release", lambda: release)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    described = {"ID": system, "VERSION_ID": "22.04"}
    monkeypatch.setattr(platform, "freedesktop_os_release", lambda: described)
    assert words in remedies.kernel_module("sch_netem")
