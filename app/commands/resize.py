"""Resize files, folders or standard input, as the service would."""

import os
import re
import secrets
import shutil
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from app.commands.destinations import (
    Conversion,
    misleading_suffix,
    plan_conversions,
    skipped_drawings,
    suffix_format,
)
from app.errors import FourtapError, ParameterError
from app.helpers.helper_runner import HelperRunner
from app.helpers.pool import HelperPool, available_confinement
from app.helpers.runner import Runner
from app.imaging.options import Options
from app.imaging.pipeline import Pipeline
from app.imaging.planning.output_format import AUTOMATIC_FORMATS
from app.logs import show_progress_on_a_terminal
from app.parameters import ONE_SIZE, OTHER_SPELLINGS, is_value_of, switches
from app.presets import read_options
from app.resources import usable_cpus, usable_memory
from app.settings import Settings
from app.startup import (
    backend_warnings,
    check_sandbox,
    helper_config,
    load_watermark,
    open_pipeline,
    settings_warnings,
)
from kernels import parallel

Runners = Callable[[], AbstractContextManager[Runner]]


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Example: fourtap resize photos/ -o thumbs/ --width 320 --format webp. "
        "The exit status is 1 if any file failed, and 2 if the command is wrong."
    )
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a file, a folder, or -")
    parser.add_argument(
        "-o", "--output", required=True, help="a file, whose suffix sets the format; a folder; or -"
    )
    for name, parameter in ONE_SIZE.items():
        schema = parameter.schema
        help = parameter.help
        if "enum" in schema:
            help += f" {parameter.expected.capitalize()}."
        if "default" in schema:
            help += f" Default: {str(schema['default']).lower()}."
        bare = {"nargs": "?", "const": "true"} if name in switches(ONE_SIZE) else {}
        parser.add_argument(
            *_flags_of(name),
            action="append",
            default=[],
            metavar="true|false" if bare else None,
            help=help.replace("%", "%%"),
            **bare,  # type: ignore[arg-type]
        )


def _flags_of(name: str) -> list[str]:
    others = (other for other, usual in OTHER_SPELLINGS.items() if usual == name)
    return [f"--{each}" for each in dict.fromkeys((name, name.replace("_", "-"), *others))]


def with_explicit_switches(words: Sequence[str]) -> list[str]:
    """Give each bare switch a value, or `--linear a.jpg` would take the file as its value."""
    flags = {flag: ONE_SIZE[name] for name in switches(ONE_SIZE) for flag in _flags_of(name)}
    end = words.index("--") if "--" in words else len(words)
    return [
        f"{word}=true"
        if index < end and word in flags and not is_value_of(flags[word], following)
        else word
        for index, (word, following) in enumerate(zip(words, [*words[1:], ""], strict=False))
    ]


def run(arguments: Namespace) -> int:
    pairs = [(name, value) for name in ONE_SIZE for value in getattr(arguments, name)]
    settings = Settings.from_environment()
    show_progress_on_a_terminal()
    helpers = HelperPool(helper_config(settings, usable_memory()))
    if settings.sandbox == "required":
        check_sandbox(settings, available_confinement(), print)
    with closing(helpers):
        return _run(arguments, pairs, settings, partial(_runner, helpers))


@contextmanager
def _runner(helpers: HelperPool) -> Iterator[Runner]:
    runner = HelperRunner(helpers)
    try:
        yield runner
    finally:
        runner.release()


def _run(
    arguments: Namespace, pairs: list[tuple[str, str]], settings: Settings, runners: Runners
) -> int:
    options = read_options(pairs, ONE_SIZE, settings.upload_layers)
    is_one_image = len(arguments.inputs) == 1 and not os.path.isdir(arguments.inputs[0])
    pipeline = open_pipeline(settings, is_for_one_image=is_one_image)
    pipeline.watermark = load_watermark(settings) if options.watermark else None
    pipeline.watermark_for(options)

    def format_for(source: Path | None) -> str:
        if options.format not in AUTOMATIC_FORMATS or source is None or not source.is_file():
            return options.format
        try:
            with runners() as runner:
                return pipeline.prepare(
                    pipeline.identify(source.read_bytes()), options, runner
                ).options.format
        except (FourtapError, OSError):  # The conversion itself will report this.
            return "png"

    if format := suffix_format(arguments.inputs, arguments.output):
        if arguments.format and format_for(Path(arguments.inputs[0])) != format:
            raise ParameterError(f"--format {options.format} contradicts the output's suffix.")
        options = read_options(
            [*(pair for pair in pairs if pair[0] != "format"), ("format", format)],
            ONE_SIZE,
            settings.upload_layers,
        )
    _warn(*skipped_drawings(arguments.inputs, arguments.output, settings.input_formats))
    conversions = plan_conversions(
        arguments.inputs, arguments.output, format_for, settings.input_formats
    )
    if conversions[0].destination is None and sys.stdout.isatty():
        raise ParameterError("Standard output is a terminal. Redirect it, or give -o a file.")
    _warn(
        *settings_warnings(settings),
        *backend_warnings(pipeline.backends),
        *misleading_suffix(conversions[0], format_for),
    )

    failures, unfinished = 0, len(conversions)
    cores = min(usable_cpus(), settings.concurrency)
    idle_cores = parallel.IdleCores(lambda: cores - unfinished, settings.threads_per_request)
    pool = ThreadPoolExecutor(settings.concurrency)
    try:
        running = [
            pool.submit(_attempt, pipeline, runners, idle_cores, conversion, options)
            for conversion in conversions
        ]
        # With disable=None, tqdm draws only on a terminal.
        for done in tqdm(as_completed(running), total=len(conversions), unit="file", disable=None):
            unfinished -= 1
            if complaint := done.result():
                failures += 1
                tqdm.write(f"fourtap: {complaint}", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    if failures and len(conversions) > 1:
        print(f"fourtap: {failures} of {len(conversions)} files failed.", file=sys.stderr)
    return int(failures > 0)


def _attempt(
    pipeline: Pipeline,
    runners: Runners,
    idle_cores: parallel.IdleCores,
    conversion: Conversion,
    options: Options,
) -> str | None:
    name = repr(str(conversion.source)) if conversion.source else "standard input"
    try:
        data = conversion.source.read_bytes() if conversion.source else sys.stdin.buffer.read()
        if not data:
            return f"{name}: It is empty."
        with runners() as runner, parallel.borrowing_from(idle_cores):
            pieces = pipeline.convert(data, options, runner)
            # A refusal comes before any folder is made.
            _write(conversion.destination, chain([next(pieces)], pieces))
    except (FourtapError, OSError) as error:
        return f"{name}: {error}"
    except MemoryError:
        return f"{name}: There is not enough memory. Lower FOURTAP_CONCURRENCY."
    except Exception as error:  # The other files are still converted.
        return f"{name}: fourtap failed unexpectedly: {error!r}"
    return None


def _write(destination: Path | None, pieces: Iterable[bytes]) -> None:
    if destination is None:
        # Not through sys.stdout, where a closed pipe would fail once more as Python exits.
        with open(sys.stdout.fileno(), "wb", closefd=False) as output:
            output.writelines(pieces)
        return
    is_descriptor = re.match(r"/dev/(std|fd/)|/proc/", os.path.abspath(destination))
    if is_descriptor or (destination.exists() and not destination.is_file()):
        destination.write_bytes(b"".join(pieces))  # A pipe or a device is not replaced.
        return
    destination = Path(os.path.realpath(destination))
    destination.parent.mkdir(parents=True, exist_ok=True)
    unfinished = destination.with_name(f".fourtap-{secrets.token_hex(8)}.tmp")
    try:
        with unfinished.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(destination, unfinished)
            file.writelines(pieces)
        os.replace(unfinished, destination)
    finally:
        unfinished.unlink(missing_ok=True)


def _warn(*warnings: str) -> None:
    for warning in warnings:
        print(f"fourtap: warning: {warning}", file=sys.stderr)
