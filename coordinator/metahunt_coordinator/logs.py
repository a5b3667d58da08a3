"""Log lines, as JSON or as text, each with its request's id and none with a secret."""

import json
import logging
import re
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

from metahunt_coordinator.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
# Nothing logs these on purpose. This catches one that a caller put into a path, say.
_SECRETS = re.compile(r"mh[t1]_[0-9a-f_]{16,}|(?<=://)[^/\s]+(?=@)")


class Lines(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {"request_id": request_id.get(), **getattr(record, "fields", {})}
        fields = {name: value for name, value in fields.items() if value is not None}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            head = {"time": time, "level": record.levelname, "message": record.getMessage()}
            line = json.dumps(head | fields | ({"exception": trace} if trace else {}))
        else:
            pairs = (f"{name}={json.dumps(value)}" for name, value in fields.items())
            line = " ".join([time, record.levelname, record.getMessage(), *pairs])
            line += f"\n{trace}" if trace else ""
        return _SECRETS.sub("[secret]", line)


def log_to_standard_error(settings: Settings) -> None:
    wanted = settings.log_format
    handler = logging.StreamHandler(sys.stderr)
    as_json = wanted == "json" or (wanted == "auto" and not sys.stderr.isatty())
    handler.setFormatter(Lines(as_json=as_json))
    logging.basicConfig(handlers=[handler])
    logging.getLogger("metahunt_coordinator").setLevel(logging.INFO)
    logging.captureWarnings(True)
