"""Expected credit loss on a tape of loans."""
