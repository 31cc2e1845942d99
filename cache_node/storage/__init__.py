"""The responses that the cache holds."""
