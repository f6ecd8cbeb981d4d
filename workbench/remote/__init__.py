"""Reaching a running `rstloop run` through its local socket: one JSON object a line, each way."""
