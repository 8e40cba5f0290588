"""A noise model in a JSON file."""

import hashlib
import json
from pathlib import Path

from ..errors import ImageFileError
from ..frozen import frozen
from ..io.atomic import atomic_write
from ..io.faults import blame
from ..noise.model import NoiseModel

_LARGEST = 1 << 26  # in bytes: far beyond any model


@frozen
class StoredNoise:
    path: str
    model: NoiseModel
    sha256: str
    """Of the content, whatever its encoding and layout."""

    @property
    def paths(self) -> tuple[str]:
        return (self.path,)


def read_noise(path: Path) -> StoredNoise:
    try:
        with path.open("rb") as file:
            data = json.loads(file.read(_LARGEST))  # from bytes, it knows UTF-16 and BOMs
    except OSError as error:
        raise ImageFileError(path, f"the noise model cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ImageFileError(path, f"not a noise model, since it is not JSON ({error})") from None
    try:
        model = NoiseModel.from_dict(data)
    except (TypeError, ValueError) as error:
        raise ImageFileError(path, str(error)) from None
    digest = hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
    return StoredNoise(str(path), model, digest)


def write_noise(path: Path, model: NoiseModel, overwrite: bool) -> None:
    with blame(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path, overwrite) as file:
        file.write(json.dumps(model.as_dict()).encode() + b"\n")
