"""From image bytes to image bytes, with no HTTP. `pipeline` lists the steps."""
