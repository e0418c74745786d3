"""The mapping that is designed against the whole stream, with its surrogate and its optimiser."""

from testbed.designs.stream.designer import Stream

KINDS = {"stream": Stream}
