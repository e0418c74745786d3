"""The report's tables: the first screen's `summary`, the `headline` and every one of `attacks`.

They share `cells`, and `table` spells any of them in Markdown and LaTeX.
"""
