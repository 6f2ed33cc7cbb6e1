"""EM and GCV, the bootstrap, NUTS, and the alignment of draws."""
