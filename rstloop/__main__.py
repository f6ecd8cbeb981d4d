"""`python -m rstloop`."""

from rstloop.cli.main import main

main()
