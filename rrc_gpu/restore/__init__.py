"""Only stored pickles name this package. See `noise`."""

import sys
from types import ModuleType


class _Parent(ModuleType):
    """To import this would otherwise put it in the place of the function `rrc_gpu.restore`."""

    def __setattr__(self, name: str, value: object) -> None:
        if value is not sys.modules.get(f"{self.__name__}.restore"):
            super().__setattr__(name, value)


sys.modules["rrc_gpu"].__class__ = _Parent
