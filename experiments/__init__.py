"""What people run: the `testbed` command and measurement campaigns."""
