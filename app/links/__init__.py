"""Decides who may follow a link, and fetches its original image."""
