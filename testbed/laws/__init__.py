"""Window laws, integrated from a plant or counted from a log, and the information in them."""
