"""One module a file format. Each has `recognises(request, head)` and `read(request)`."""
