"""The rules of HTTP that a shared cache must follow."""
