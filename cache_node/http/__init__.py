"""The rules of HTTP, and the response to one client."""
