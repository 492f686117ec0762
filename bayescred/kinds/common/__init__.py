"""What several kinds of table share."""
