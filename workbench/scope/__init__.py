"""`rstloop scope`: a running loop, live in a browser. It needs the `scope` extra."""
