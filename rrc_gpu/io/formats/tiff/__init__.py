"""TIFF, BigTIFF, ImageJ and OME-TIFF."""

from .reader import READER as READER
from .writer import WRITER as WRITER
