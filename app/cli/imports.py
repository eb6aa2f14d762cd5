"""Putting off imports that a command pays for but seldom uses."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

# scipy.sparse copies every name of numpy, which imports these. That is a tenth of a short command.
_UNUSED_OF_NUMPY = ("f2py", "polynomial", "testing")


def defer_parts_of_numpy() -> None:
    """Each still loads, at the first use of anything in it. Call this before SciPy is imported."""
    import numpy

    for part in _UNUSED_OF_NUMPY:
        name = f"numpy.{part}"
        spec = None if name in sys.modules else find_spec(name)
        if spec is None or spec.loader is None:
            continue
        spec.loader = LazyLoader(spec.loader)
        module = module_from_spec(spec)
        sys.modules[name] = module
        spec.loader.exec_module(module)
        setattr(numpy, part, module)
