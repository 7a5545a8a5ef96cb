"""Real maps that are kept beside the checkout, since their terms keep them out of it."""

from pathlib import Path

import pytest

MAPS = Path(__file__).resolve().parents[3] / "shared" / "maps"


def shared_map(name):
    if not MAPS.is_dir():
        pytest.skip("../shared/maps is absent: its third-party files are not part of the project")
    return MAPS / name
