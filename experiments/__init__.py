"""What people run: the `testbed` command and measurement campaigns."""

from testbed.shadowing import error_if_hidden

if _error := error_if_hidden("analysis", "instruments"):
    raise _error
