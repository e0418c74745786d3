"""What each page holds, and in which order: a `scenario`'s with its `questions`, and a `suite`'s.

`control` is the section on a loop. `page` has the parts from which pages are built, and turns them
into HTML.
"""
