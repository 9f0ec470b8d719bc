"""A client for the fourtap image resize service."""

from fourtap_client.clients import AsyncClient, Client
from fourtap_client.links import link
from fourtap_client.messages import FourtapError, Info, Parameters, Resized

__all__ = ["AsyncClient", "Client", "FourtapError", "Info", "Parameters", "Resized", "link"]
