"""Hardware-in-the-loop tests: the simulated rig, scenarios and the pytest plugin.

The public names are those in `__init__.pyi`. Each is imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
