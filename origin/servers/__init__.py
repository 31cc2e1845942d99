"""The servers that answer requests for titles."""
