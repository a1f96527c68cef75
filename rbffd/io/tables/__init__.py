"""Tables of points, as programs and people save them."""
