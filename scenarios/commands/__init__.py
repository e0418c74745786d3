"""A public function for each command. The command line only calls and prints them."""
