"""Players that we did not write, and the relay that measures them."""
