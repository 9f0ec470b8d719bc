"""Logs to standard output: JSON for machines, or readable lines for a terminal.

Either way, users' text is escaped so that it stays on its line.
"""

import json
import logging
import os
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

URL_VARIABLE = "_FOURTAP_LISTENING_ON"
"""`fourtap serve` passes its address to its worker processes in this environment variable."""


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "pid": record.process,
            "event": record.getMessage(),
            **getattr(record, "facts", {}),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        event, facts = record.getMessage(), getattr(record, "facts", {})
        if event == "started":
            return _welcome(facts)
        if event == "request":
            text = _request_line(facts)
        else:
            level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
            text = " ".join([level + event, *(f"{key}={value}" for key, value in facts.items())])
        text = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
        traceback = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return f"{self.formatTime(record, '%H:%M:%S')} {text}{traceback}"


def _welcome(facts: Mapping[str, Any]) -> str:
    backend = f"{facts['backend']} ({facts['backend_detail']})"
    if facts.get("worker"):
        return f"Worker {facts['worker'] + 1} is ready, on {backend}."
    if not (url := os.environ.get(URL_VARIABLE)):  # Only the server that runs us knows the address.
        return f"fourtap {facts['version']} runs on {backend}. Sandbox: {facts['sandbox']}."
    url = url.replace("//0.0.0.0:", "//localhost:").replace("//[::]:", "//localhost:")
    token = ' -H "Authorization: Bearer $FOURTAP_TOKEN"' if facts.get("needs_token") else ""
    return (
        f"fourtap {facts['version']} is ready at {url}\n"
        f"  Backend: {backend}\n"
        f"  Sandbox: {facts['sandbox']}\n"
        "  Open that address for the playground, or try:\n"
        f"  curl{token} -F file=@photo.jpg '{url}/resize?width=320' -o out.png\n"
    )


def _request_line(facts: Mapping[str, Any]) -> str:
    line = f"{facts['method']} {facts['route']} {facts['status']} in {facts['ms']:.0f} ms"
    if "code" in facts:
        cause = f", from the bucket's {facts['source_code']}" if facts.get("source_code") else ""
        return f"{line}: {facts['code']}{cause} ({facts['request_id']})"
    if "output" in facts:
        sent = f"{facts['sent_bytes'] / 1000:,.1f} kB"
        line = f"{line}: {facts['input']} to {facts['output']}, {sent}, on {facts['backend']}"
        return f"{line} (GPU skipped: {facts['gpu_skipped']})" if "gpu_skipped" in facts else line
    return line


def is_text(style: str) -> bool:
    """`style` is FOURTAP_LOG."""
    return style == "text" or (style == "auto" and sys.stdout.isatty())


def configure_logging(style: str = "auto") -> None:
    """Set up the `fourtap` logger, unless the embedding program has done so."""
    logger = logging.getLogger("fourtap")
    if logger.handlers:
        return
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(TextFormatter() if is_text(style) else JsonFormatter())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # The form parser warns of each malformed form, which our own line already reports.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


def show_progress_on_a_terminal() -> None:
    """Show the kernels' progress on standard error, as standard output holds a command's result."""
    logger = logging.getLogger("fourtap.kernels")
    if sys.stderr.isatty() and not logger.handlers:
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)
