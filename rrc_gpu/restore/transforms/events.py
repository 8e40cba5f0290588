from dataclasses import dataclass

from . import Transform


@dataclass(frozen=True)
class KeepEvents(Transform):
    pass
