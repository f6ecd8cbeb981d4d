"""One HTML page about controllers and runs, and its plots as functions for a notebook.

The public names are those in `__init__.pyi`. Each is imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
