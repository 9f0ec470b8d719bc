"""The ASGI application, set up from the environment: `uvicorn app.main:app`."""

import sys

from app.api.application import create_app
from app.errors import SettingsError
from app.logs import configure_logging
from app.settings import Settings

try:
    _settings = Settings.from_environment()
    app = create_app(_settings)
except SettingsError as error:
    sys.exit(f"fourtap: {error}")

configure_logging(_settings.log)
