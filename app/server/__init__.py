"""What extends uvicorn under `fourtap serve`."""
