"""What each page holds, and in which order: a `scenario`'s with its `questions`, and a `suite`'s.

`page` has the parts from which they are built, and turns them into HTML.
"""
