"""Deblocks decoded pixels, whose compression was found or given."""

from ..backends.driver import Progress
from ..backends.interface import BLOCK, Array, Backend
from ..backends.resampling import blur, enlarge, nearest
from .blocks import split_blocks
from .clipping import is_clipped
from .deblocker import Deblocker, decode
from .picture import Picture, sample_range, to_components
from .recovery import Compression, recover

_LEAST_FOREIGN_MISFIT = 1.5
_FOREIGN_FACTOR = 3.0


def deblocking_change(
    deblocker: Deblocker,
    channels: Array,
    compression: Compression,
    precision: int,
    everywhere: bool,
    progress: Progress | None = None,
) -> Array:
    """What to add to `channels` (1 or 3, H, W): one plane for all, or one for each.

    Being a change, it keeps whatever the pixels hold beyond the JPEG. Unless `everywhere`, it is
    zero in regions that never were part of the JPEG, such as the frame of a screenshot.
    """
    backend, xp = deblocker.backend, deblocker.backend.xp
    if len(compression.tables) < len(channels):
        channels = to_components(backend, channels, True)[:1]
    picture = recover(backend, channels, compression, precision)
    limits = sample_range(precision)
    change = deblocker.restore(picture, progress)
    xp.clip(change, *limits, out=change)
    plain = decode(
        backend, picture, [c.decoded(backend) for c in picture.components], compression.kernel
    )
    change -= xp.clip(plain, *limits, out=plain)
    if not everywhere:
        change *= _compressed_region(backend, picture)
    top, left = compression.margins
    return change[:, top:, left:]


def _compressed_region(backend: Backend, picture: Picture) -> Array:
    """1 where luminance lies near the table's multiples, or clipping hides whether it does."""
    xp, luminance = backend.xp, picture.components[0]
    misfit = xp.sqrt(xp.square(split_blocks(luminance.surplus)).mean(axis=(2, 3)))
    blocks = split_blocks(luminance.decoded(backend))
    misfit *= ~is_clipped(blocks, picture.precision).any(axis=(2, 3))
    detailed = misfit[(luminance.levels != 0).sum(axis=(2, 3)) > 1]
    usual = float(xp.sort(detailed)[len(detailed) // 2]) if len(detailed) else 0.0
    foreign = misfit > max(_LEAST_FOREIGN_MISFIT, _FOREIGN_FACTOR * usual)
    region = (blur(backend, foreign.astype(xp.float32)) < 0.4).astype(xp.float32)
    return enlarge(backend, region, (BLOCK, BLOCK), nearest)[: picture.height, : picture.width]
