"""Our packages have common names, so a user's file or another distribution may hide one."""

import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import NoReturn

_HOME = Path(__file__).parents[1]


def hidden_by(package: str) -> str | None:
    """Return the file that Python takes for our `package`, if that is another's. It is not run."""
    loaded = sys.modules.get(package)
    spec = getattr(loaded, "__spec__", None) if loaded else find_spec(package)
    folders = (spec and spec.submodule_search_locations) or ()
    if any(Path(folder).resolve() == (_HOME / package).resolve() for folder in folders):
        return None
    return (spec and spec.origin) or next(iter(folders), repr(loaded))


def error_if_hidden(*packages: str) -> ImportError | None:
    """Return an error that names what hides one of `packages`, and the remedy."""
    for package in packages:
        if other := hidden_by(package):
            return ImportError(
                f"{other} hides ofdm-testbed's package `{package}`. If it is yours, rename it and "
                "start Python again. If it was installed, install ofdm-testbed beside it, "
                "without --editable. The `testbed` command works either way.",
                name=package,
            )
    return None


def failing(error: ImportError) -> Callable[..., NoReturn]:
    """Return a stand-in for a function that cannot be loaded."""

    def fail(*arguments: object, **keywords: object) -> NoReturn:
        raise error

    return fail


def prefer_own(*packages: str) -> None:
    """Have these names mean our packages, here and in the workers that this process starts."""
    if any(map(hidden_by, packages)):
        sys.path.insert(0, str(_HOME))


def claim_namespace(package: str) -> None:
    """The same for a package with no `__init__.py`, which loses wherever it is on the path."""
    spec = ModuleSpec(package, None, is_package=True)
    spec.submodule_search_locations = [str(_HOME / package)]
    sys.modules[package] = module_from_spec(spec)
