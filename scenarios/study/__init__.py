"""A scenario, and the rounds of tasks that turn it into rows and warnings."""
