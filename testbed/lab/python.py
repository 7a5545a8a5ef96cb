"""Starting one of our modules in a new interpreter."""

import os
import sys

_BOOT = (
    "import sys; sys.path[:] = sys.argv.pop(1).split(':'); "
    "import runpy; runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)


def module_command(module: str, *arguments: object) -> list[str]:
    """Like ``python -m``, but with this process's import path instead of the working folder."""
    path = ":".join(os.path.abspath(entry) for entry in sys.path)
    return [sys.executable, "-c", _BOOT, path, module, *map(str, arguments)]
