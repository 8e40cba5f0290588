"""Names the formats that are not read, and says how to get round that."""

import re
from pathlib import Path

_PIPE = (
    "pipe it through ffmpeg, as in ffmpeg -i a.{0} -strict -1 -f yuv4mpegpipe - | "
    "rrc-gpu denoise - -o - | ffmpeg -i - -i a.{0} -map 0:v -map '1:a?' -c:a copy b.mkv"
)
_BIOIO = (
    "save it as OME-TIFF first, with Fiji, or with pip install bioio bioio-{} bioio-ome-tiff "
    "and bioio.BioImage(NAME).save('stack.ome.tif')"
)
_MICROSCOPES = {
    f".{name}": f"a {maker} {name.upper()} file: {_BIOIO.format(name)}"
    for name, maker in (("czi", "Zeiss"), ("nd2", "Nikon"), ("lif", "Leica"))
}
_DEVELOP = "develop it to a 16-bit TIFF first, with darktable or dcraw_emu -4 -T"
# These pass for TIFFs, in which a reader would find only the preview.
_RAW_SUFFIXES = (
    ".3fr .arw .cr2 .dcr .dng .erf .fff .iiq .kdc .mef .mos .nef .nrw .pef .sr2 .srf .srw"
)
_RAW_SIGNATURES = {
    "CR2": rb"II\*\0....CR\x02",
    "CR3": rb"....ftypcrx ",
    "CRW": rb"II....HEAPCCDR",
    "RAF": rb"FUJIFILMCCD-RAW",
    "ORF": rb"IIR[OS]|MMOR",
    "RW2": rb"IIU\0",
    "MRW": rb"\0MRM",
    "X3F": rb"FOVb",
}
_ADVICE = {
    rb"....(ftypqt  |moov|mdat|wide)": f"a MOV video: {_PIPE.format('mov')}",
    rb"....ftyp": f"an MP4 video: {_PIPE.format('mp4')}",
    rb"\x1a\x45\xdf\xa3": f"an MKV or WebM video: {_PIPE.format('mkv')}",
    rb"RIFF....AVI ": f"an AVI video: {_PIPE.format('avi')}",
    rb"ZISRAWFILE": _MICROSCOPES[".czi"],
    rb"\xda\xce\xbe\x0a": _MICROSCOPES[".nd2"],
    rb"p\0\0\0....\*": _MICROSCOPES[".lif"],
    rb"%PDF": "a PDF: extract its pictures first, with pdfimages -all",
    rb"P7\s": "a PAM image: convert it first, with pamtopng",
    rb"8BPS": "a Photoshop document: export a TIFF",
    rb"PK\x03\x04": "a ZIP or .npz archive: unpack it first",
    rb"\x80[\x02-\x05]": "a Python pickle: save the array with numpy.save",
    rb"(\xff\xfeP\0|\xfe\xff\0P\0)[1-6]": "a PNM saved as UTF-16 text: save it as ASCII",
    rb"version https://git-lfs": "a Git LFS pointer: run git lfs pull",
}


def camera_raw(path: Path, head: bytes) -> str | None:
    names = [name for name, start in _RAW_SIGNATURES.items() if re.match(start, head, re.DOTALL)]
    if head[:4] in (b"II*\0", b"MM\0*") and path.suffix.lower() in _RAW_SUFFIXES.split():
        names.append(path.suffix[1:].upper())
    return f"it is a camera raw file ({names[0]}): {_DEVELOP}" if names else None


def microscope_format(path: Path) -> str | None:
    """By its name: an old ND2 file passes for JPEG 2000, of which one frame would be read."""
    return _MICROSCOPES.get(path.suffix.lower())


def other_format(head: bytes) -> str | None:
    known = (what for start, what in _ADVICE.items() if re.match(start, head, re.DOTALL))
    return next((f"it is {what}" for what in known), None)
