"""The loop, its sockets and the fitting workers."""
