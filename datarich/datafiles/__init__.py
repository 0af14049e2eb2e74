"""Data files as people keep them: bytes → cells → a dated table of numbers."""
