"""How a title is written out: as DASH or HLS, on demand or live."""
