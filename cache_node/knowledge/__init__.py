"""What the cache learns of titles, viewers and the way upstream."""
