"""The origin: titles, and the servers that publish them."""
