"""Keep pickles independent of the files in which things are defined.

A pickle names a class or a function by its module. So public ones are given the name of their public module, and the
files behind them are free to move.
"""

import sys
from collections.abc import Callable, Mapping
from types import ModuleType


def publish(module_name: str) -> None:
    """Record the module of this name as the home of the classes and functions in its ``__all__``."""
    module = sys.modules[module_name]
    for name in module.__all__:
        member = getattr(module, name)
        if callable(member):
            member.__module__ = module_name


def keep_former_modules(package_name: str, former_modules: Mapping[str, list[Callable[..., object]]]) -> None:
    """Let older pickles find functions in modules that no longer exist.

    `former_modules` maps the name of each such module, within the package, to the functions that it held.
    """
    for former_name, functions in former_modules.items():
        folder = former_name.partition(".")[0]
        _ensure_module(f"{package_name}.{folder}")
        module = _ensure_module(f"{package_name}.{former_name}")
        for function in functions:
            setattr(module, function.__name__, function)


def _ensure_module(name: str) -> ModuleType:
    """Return the imported module of this name, after registering an empty one if there is none."""
    return sys.modules.setdefault(name, ModuleType(name))
