"""Reads the metadata that files hold beside their pixels."""
