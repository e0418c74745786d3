"""What a study puts into its result folder: rows, verdicts, details and its manifest entry."""
