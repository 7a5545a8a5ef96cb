import msgspec
import pytest

from cdsma.errors import InputError
from testbed.network import managers
from testbed.network.app_sources import find_apps, why_ryu
from testbed.network.controller_process import check_app
from testbed.spec.settings import OPTIONS, Settings


@pytest.mark.parametrize(
    ("text", "needs"),
    [
        ("from ryu.base import app_manager\nfrom ryu.lib.packet import packet, tcp", None),
        ("from ryu.ofproto import ofproto_v1_3\nfrom os_ken.lib import hub", None),
        ("from ryu.lib import hub", "ryu.lib.hub"),
        ("def later():\n  import ryu.app.wsgi", "ryu.app.wsgi"),
        ("from ryu.exception import RyuException", "ryu.exception.RyuException"),
        ("from parts import web", "ryu.app.wsgi.route"),
    ],
)
def test_ryu_is_needed_for_what_os_ken_lacks_or_does_otherwise(text, needs, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/web.py").write_text("import mine\nfrom . import deeper")
    (tmp_path / "parts/deeper.py").write_text("from ryu.app.wsgi import route")
    (tmp_path / "mine.py").write_text(text)
    assert why_ryu([str(tmp_path / "mine.py")]) == (needs and f"mine.py imports {needs}")


def test_a_name_is_the_users_file_or_else_ryus_app(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").touch()
    found = find_apps(["mine", "mine.py", "ofctl_rest", "ryu.app.rest_firewall"])
    assert found == [str(tmp_path / "mine.py"), "ryu.app.ofctl_rest", "ryu.app.rest_firewall"]


def test_one_app_is_stored_as_a_string_and_several_as_a_list():
    assert [OPTIONS["app"].parse(typed) for typed in ("a", ["a"], ["a", "b"])] == [
        "a",
        "a",
        ("a", "b"),
    ]
    for stored, app in (("a.py", "a.py"), (["a.py", "b.py"], ("a.py", "b.py"))):
        assert msgspec.convert({"topology": "ring:4", "app": stored}, Settings).app == app


def test_ryu_is_installed_once_when_first_needed(tmp_path, monkeypatch, capfd):
    setup = tmp_path / "setup"
    monkeypatch.setattr(managers, "_CHECKOUT", tmp_path)
    monkeypatch.setattr(managers, "_SETUP", setup)
    monkeypatch.setattr(
        managers.shutil, "which", lambda name: name if managers.Path(name).exists() else None
    )
    monkeypatch.delenv("CDSMA_RYU_MANAGER", raising=False)
    monkeypatch.chdir(tmp_path)
    setup.write_text("exit 1")
    with pytest.raises(InputError, match="one of Ryu's own apps, and Ryu could not be installed"):
        check_app("ofctl_rest")
    setup.write_text("mkdir -p .venv-ryu/bin; touch .venv-ryu/bin/ryu-manager")
    capfd.readouterr()
    assert check_app("ofctl_rest") == check_app("ofctl_rest") == "ryu.app.ofctl_rest"
    assert capfd.readouterr().err.count("Ryu is installed now") == 1
