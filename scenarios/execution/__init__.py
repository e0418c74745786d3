"""Pure tasks, where they run, and the cache of their results."""
