"""The rows and columns of a user's training and test tables."""
