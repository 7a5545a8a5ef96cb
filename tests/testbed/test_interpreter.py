"""Starting Python quickly."""

import subprocess
import sys


def test_mininet_loads_without_setuptools_and_still_compares_versions():
    code = """
import sys
from testbed.interpreter import load_mininet
load_mininet()
print([name for name in ("setuptools", "distutils", "distutils.version") if name in sys.modules])
from mininet.node import StrictVersion
print(StrictVersion("1.9") < StrictVersion("1.10"))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\nTrue\n"
