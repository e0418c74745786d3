"""Where readings and secrets come from: one protocol, with a plant and a log behind it."""
