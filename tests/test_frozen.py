import pickle
from dataclasses import FrozenInstanceError, replace

import pytest

from rrc_gpu.frozen import frozen, frozen_unique


@frozen
class Point:
    x: int
    y: int = 0


@frozen_unique
class Place(Point):
    pass


def test_it_behaves_as_a_frozen_dataclass():
    point = Point(1)
    assert point == replace(Point(1, 2), y=0) == pickle.loads(pickle.dumps(point))
    assert len({point, Point(1), Point(2)}) == 2 and repr(point) == "Point(x=1, y=0)"
    assert Place(1) != Place(1) != point
    for name in "xyz":
        with pytest.raises(FrozenInstanceError):
            setattr(point, name, 2)
        with pytest.raises(FrozenInstanceError):
            delattr(point, name)
