"""Logs: one JSON object a line, on standard error."""

import json
import logging
import re
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_SECRETS = re.compile(r"(?<=gsk_)[\w-]+|(?<=whsec_)[\w+/=]+|(?<=://)[^/\s:@\"]+:[^/\s@\"]+(?=@)")


class JsonFormatter(logging.Formatter):
    """What is passed as `extra` becomes fields. Keys and passwords that slip in are masked."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        line |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return _SECRETS.sub("***", json.dumps(line, default=str))


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("uvicorn").setLevel(logging.WARNING)
    for package in ("gridseam", "gridseam_dso", "gridseam_iso"):
        logging.getLogger(package).setLevel(level.upper())
    logging.captureWarnings(True)
