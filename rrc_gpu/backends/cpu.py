from ..errors import BackendUnavailableError
from .seam import Backend


def open_backend(workers: int | None) -> Backend:
    raise BackendUnavailableError("this build has no cpu back end")
