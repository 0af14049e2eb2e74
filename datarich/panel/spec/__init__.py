"""A panel file's keys, read and checked."""
