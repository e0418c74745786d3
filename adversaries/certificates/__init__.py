"""A floor and a ceiling on what the whole released stream says about each window's secret."""
