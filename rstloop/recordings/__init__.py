"""Logs and reference files, read as people save them. Nothing here is public."""
