"""The formats of HTTP that several nodes share: URLs, byte ranges, dates, and the headers that carry hints."""
