"""Names together: copulas, pairs, pools and books."""
