"""The page as one HTML document, which loads nothing: its modules and styles are inside it."""

import base64
import secrets
from importlib.resources import files
from typing import Literal

import jinja2
import msgspec

_STATIC = files("testbed.web") / "static"
_STYLES = ("page", "map", "figures", "inspector", "controls", "variants", "services")


def render_page(entry: Literal["live", "replay"], title: str, data: object) -> bytes:
    """A document that hands ``data`` to the ``start`` function of the module ``entry``."""
    nonce = secrets.token_urlsafe(16)
    policy = (
        f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    if entry == "live":
        policy += "; connect-src 'self'"
    # Browsers refuse to import one local file from another, but take modules from an import map.
    imports = {
        f"cdsma/{file.name}": "data:text/javascript;base64,"
        + base64.b64encode(file.read_bytes()).decode()
        for file in sorted(_STATIC.iterdir(), key=lambda file: file.name)
        if file.name.endswith(".js")
    }
    page: str = jinja2.Template(_text("page.html"), autoescape=True).render(
        entry=entry,
        title=title,
        nonce=nonce,
        policy=policy,
        style="".join(_text(f"{name}.css") for name in _STYLES),
        imports=_script_json({"imports": imports}),
        data=_script_json(data),
    )
    return page.encode()


def _text(name: str) -> str:
    return (_STATIC / name).read_text(encoding="utf-8")


def _script_json(value: object) -> str:
    """JSON that cannot close the script element around it."""
    return msgspec.json.encode(value).decode().replace("<", "\\u003c")
