"""Pairs each input of `fourtap resize` with an output, and refuses pairings that lose data."""

import mimetypes
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from app.errors import ParameterError
from app.imaging.formats import INPUT_FORMATS, OUTPUT_FORMATS, RASTER_FORMATS

STANDARD_STREAM = "-"

_OUTPUT_SUFFIXES = {
    suffix: name for name, format in OUTPUT_FORMATS.items() for suffix in format.suffixes
}
_IMAGE_SUFFIXES = set(_OUTPUT_SUFFIXES).union(*(INPUT_FORMATS[n].suffixes for n in RASTER_FORMATS))
# `mimetypes` may lack these suffixes, or does not count them as images.
_OTHER_SUFFIXES = (
    *(".pdf", ".eps", ".ps", ".psd", ".tga", ".jp2", ".j2k", ".qoi", ".dds", ".exr", ".hdr"),
    *(".pcx", ".icns", ".cur", ".dng", ".raw", ".pam", ".zip"),
)

FormatFor = Callable[[Path | None], str]


class Conversion(NamedTuple):
    """One input and its output. None stands for standard input or output."""

    source: Path | None
    destination: Path | None


def names_a_folder(inputs: Sequence[str], output: str) -> bool:
    if output == STANDARD_STREAM:
        return False
    if output.endswith(os.sep) or Path(output).is_dir():
        return True
    if Path(output).suffix.lower() in _IMAGE_SUFFIXES:
        return False
    return len(inputs) > 1 or Path(inputs[0]).is_dir()


def suffix_format(inputs: Sequence[str], output: str) -> str | None:
    """Return the format that an output file's suffix chooses."""
    suffix = "" if names_a_folder(inputs, output) else Path(output).suffix.lower()
    if suffix in _IMAGE_SUFFIXES and suffix not in _OUTPUT_SUFFIXES:
        raise ParameterError(f"Cannot write {suffix} files. Use {', '.join(_OUTPUT_SUFFIXES)}.")
    return _OUTPUT_SUFFIXES.get(suffix)


def misleading_suffix(conversion: Conversion, format_for: FormatFor) -> list[str]:
    """Return a warning if the output's name is that of some other kind of file."""
    name = conversion.destination.name if conversion.destination else ""
    media_type, _ = mimetypes.guess_type(f"file{Path(name).suffix.lower()}")
    if Path(name).suffix.lower() in _OUTPUT_SUFFIXES:
        return []
    if (media_type or "").startswith(("image/", "video/")) or name.lower().endswith(
        _OTHER_SUFFIXES
    ):
        return [
            f"{name!r} will hold {format_for(conversion.source).upper()}, whatever its suffix says."
        ]
    return []


def skipped_drawings(inputs: Sequence[str], output: str, input_formats: Sequence[str]) -> list[str]:
    """Return a warning for each format that lies in the input folders, but is not turned on."""
    folders, warnings = [Path(name) for name in inputs if Path(name).is_dir()], []
    for name in sorted(INPUT_FORMATS.keys() - {*input_formats, *RASTER_FORMATS}):
        suffixes = set(INPUT_FORMATS[name].suffixes)
        if found := [path for each in folders for path, _ in _expand(each, Path(output), suffixes)]:
            warnings.append(
                f"Skipping {len(found)} in {name.upper()} format, such as {str(found[0])!r}. "
                f"Add {name} to FOURTAP_INPUT_FORMATS to resize such files."
            )
    return warnings


def plan_conversions(
    inputs: Sequence[str], output: str, format_for: FormatFor, input_formats: Sequence[str]
) -> list[Conversion]:
    suffixes = _IMAGE_SUFFIXES.union(*(INPUT_FORMATS[name].suffixes for name in input_formats))
    if names_a_folder(inputs, output):
        if STANDARD_STREAM in inputs:
            raise ParameterError("Standard input has no name. Give -o a file, or - .")
        found = (pair for name in inputs for pair in _expand(Path(name), Path(output), suffixes))
        formats = (
            (path, name, OUTPUT_FORMATS.get(format_for(path), OUTPUT_FORMATS["png"]))
            for path, name in found
        )
        conversions = [
            Conversion(path, Path(output, name).with_suffix(format.suffixes[0]))
            for path, name, format in formats
        ]
        conversions = list(dict.fromkeys(conversions))
        if not conversions:
            raise ParameterError("The input folders hold no image files.")
    elif len(inputs) > 1 or (inputs[0] != STANDARD_STREAM and Path(inputs[0]).is_dir()):
        raise ParameterError("Several inputs cannot share one output. Give -o a folder.")
    else:
        source, destination = (None if n == STANDARD_STREAM else Path(n) for n in (*inputs, output))
        conversions = [Conversion(source, destination)]
    _refuse_overwrites(conversions)
    return conversions


def _expand(path: Path, output: Path, suffixes: set[str]) -> Iterator[tuple[Path, Path]]:
    """Yield each file with its relative name. Hidden files and earlier results are left out."""
    if not path.is_dir():
        yield path, Path(path.name)
        return
    results = output.resolve()
    for folder, subfolders, names in os.walk(path, onerror=_unreadable):
        subfolders[:] = sorted(
            name
            for name in subfolders
            if not name.startswith(".") and Path(folder, name).resolve() != results
        )
        for file in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if file.suffix.lower() in suffixes:
                yield file, file.relative_to(path)


def _unreadable(error: OSError) -> None:
    raise ParameterError(f"Cannot list {error.filename!r}: {error.strerror}.")


def _refuse_overwrites(conversions: Sequence[Conversion]) -> None:
    sources = {_identity(conversion.source or Path("/dev/stdin")) for conversion in conversions}
    claimed: dict[str, Path | None] = {}
    for source, destination in conversions:
        if destination is None:
            continue
        if destination.is_file() and _identity(destination) in sources:
            raise ParameterError(f"{str(destination)!r} is an input. Choose another output.")
        # The case is folded, as many file systems ignore it.
        key = os.path.realpath(destination).casefold()
        if claimed.setdefault(key, source) != source:
            raise ParameterError(
                f"{str(claimed[key])!r} and {str(source)!r} would both be written to "
                f"{str(destination)!r}. Rename one, or resize them into separate folders."
            )


def _identity(path: Path) -> Hashable:
    """Return a value that is the same for every link to a file."""
    try:
        status = path.stat()
    except OSError:
        return path
    return status.st_dev, status.st_ino
