"""What each page says, in which order, and its HTML."""
