"""The report's tables, and their spelling in Markdown and LaTeX."""
