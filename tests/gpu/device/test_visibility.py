"""Only the tests marked `gpu` see one, and the same holds for the processes that they start."""

import pytest

from rrc_gpu.backends import select_backend

from .support import python

PROGRAM = "from rrc_gpu.backends import select_backend; print(select_backend('auto').name)"


def chosen_here_and_in_a_child():
    return [select_backend("auto").name, python("-c", PROGRAM).strip()]


def test_an_unmarked_test_runs_on_the_host():
    assert "cuda" not in chosen_here_and_in_a_child()


@pytest.mark.gpu
def test_a_marked_test_runs_on_the_gpu():
    assert chosen_here_and_in_a_child() == ["cuda", "cuda"]
