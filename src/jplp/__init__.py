"""Bayesian analysis of recurrent events under fatigue and recovery.

The public API is what `__init__.pyi` lists. Each name is imported on first use, so that
`import jplp` is instant.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
