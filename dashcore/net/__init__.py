"""The adapters that give the cores a wall clock and real sockets."""
