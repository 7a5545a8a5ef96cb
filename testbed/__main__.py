"""``python -m testbed`` is the ``cdsma`` command."""

from testbed.cli.main import main

main()
