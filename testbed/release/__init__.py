"""Real readings released through a saved mapping: a recorded log, or a pipe row by row."""
