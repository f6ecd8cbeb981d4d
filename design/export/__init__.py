"""A set as one C header, checked in the arithmetic in which it will run."""
