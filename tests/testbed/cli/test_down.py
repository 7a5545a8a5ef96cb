from unittest import mock

import pytest

from testbed.cli import labs


@pytest.mark.parametrize("converging", [False, True])
def test_down_says_why_it_waits_for_ospf_before_it_does(converging, capsys):
    lab, said = mock.Mock(), []
    lab.status().world.converging = converging
    lab.finish.side_effect = lambda: said.append(capsys.readouterr().err)
    labs._end(lab, summary=False)
    assert ("Waiting up to 45 s for OSPF" in said[0]) == converging
