"""The decoder of the libjxl that imagecodecs ships.

imagecodecs gives only pixels, all at once: no header to check first, no profile and no timing.
"""

import ctypes
import weakref
from collections.abc import Iterator
from ctypes import byref, c_float, c_int32, c_size_t, c_uint32, c_void_p
from importlib import import_module

import numpy as np

from ...faults import TRUNCATED, FileFault

BASIC_INFO, _COLOUR, FRAME, FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
_SUCCESS, _ERROR, _NEEDS_INPUT, NEEDS_BUFFER = 0, 1, 2, 5
_SAMPLE_TYPES = {"float32": 0, "uint8": 2, "uint16": 3}
_ORIGINAL, _OF_PIXELS = 0, 1

# Symbols are also looked up in the libraries that this module links to.
_library = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)


class BasicInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("boxed", "width", "height", "bits", "exponent_bits")),
        ("tone_mapping", c_float * 4),
        *((name, c_int32) for name in ("own_profile", "has_preview", "is_animated", "orientation")),
        *((name, c_uint32) for name in ("channels", "extras", "alpha_bits", "alpha_exponent_bits")),
        ("is_premultiplied", c_int32),
        ("preview_size", c_uint32 * 2),
        *((name, c_uint32) for name in ("ticks", "per_seconds", "plays")),
        ("rest", c_uint32 * 64),
    )


class _PixelFormat(ctypes.Structure):
    _fields_ = (("samples", c_uint32), ("type", c_int32), ("order", c_int32), ("align", c_size_t))


class _ColourEngine(ctypes.Structure):
    _fields_ = (("callbacks", c_void_p * 8),)


class Decoder:
    """One pass over a file, which leaves the pixels in their stored orientation."""

    def __init__(self, data: bytes, events: int) -> None:
        if not hasattr(_library, "JxlDecoderCreate"):
            raise FileFault("this build of imagecodecs hides libjxl: convert the file with djxl")
        _library.JxlDecoderCreate.restype = c_void_p
        self._data = data  # libjxl does not copy it
        self._handle = c_void_p(_library.JxlDecoderCreate(None))
        if not self._handle:
            raise MemoryError
        weakref.finalize(self, _library.JxlDecoderDestroy, self._handle)
        self._call("SubscribeEvents", events | _COLOUR)
        self._call("SetKeepOrientation", 1)
        self._call("SetInput", data, c_size_t(len(data)))

    def _call(self, name: str, *arguments: object) -> int:
        status = getattr(_library, f"JxlDecoder{name}")(self._handle, *arguments)
        if status == _ERROR:
            raise FileFault(
                "the file is damaged, or too large for memory (libjxl cannot decode it)"
            )
        if status == _NEEDS_INPUT:
            raise FileFault(TRUNCATED)
        return status

    def events(self) -> Iterator[int]:
        while (event := self._call("ProcessInput")) != _SUCCESS:
            if event == _COLOUR:
                self._ask_for_original_profile()
            yield event

    def _ask_for_original_profile(self) -> None:
        """Left alone, a lossy file with an ICC profile comes out in linear light, and banded."""
        by_number = _library.JxlDecoderGetColorAsEncodedProfile(self._handle, _ORIGINAL, None)
        if by_number == _SUCCESS or self.basic_info().own_profile:
            return
        _library.JxlGetDefaultCms.restype = ctypes.POINTER(_ColourEngine)
        profile = self.profile(_ORIGINAL)
        self._call("SetCms", _library.JxlGetDefaultCms().contents)
        self._call("SetOutputColorProfile", None, profile, c_size_t(len(profile)))

    def basic_info(self) -> BasicInfo:
        info = BasicInfo()
        self._call("GetBasicInfo", byref(info))
        return info

    def extra_channel_type(self, index: int) -> int:
        info = (c_uint32 * 64)()
        self._call("GetExtraChannelInfo", c_size_t(index), info)
        return info[0]

    def profile(self, target: int = _OF_PIXELS) -> bytes:
        """libjxl makes one for a colour space that is stated by number."""
        size = c_size_t()
        self._call("GetICCProfileSize", target, byref(size))
        profile = ctypes.create_string_buffer(size.value)
        self._call("GetColorAsICCProfile", target, profile, size)
        return profile.raw

    def frame_ticks(self) -> int:
        header = (c_uint32 * 64)()
        self._call("GetFrameHeader", header)
        return header[0]

    def decode_into(self, samples: np.ndarray) -> None:
        """The (H, W, S) array is filled by the time of the next `FULL_IMAGE`."""
        pixel = _PixelFormat(samples.shape[-1], _SAMPLE_TYPES[samples.dtype.name], 0, 0)
        place = c_void_p(samples.ctypes.data)
        self._call("SetImageOutBuffer", byref(pixel), place, c_size_t(samples.nbytes))
