"""The designs, controllers, rigs and scenarios that ship, each as `NAME.KIND.toml`."""

from pathlib import Path

FOLDER = Path(__file__).parent
