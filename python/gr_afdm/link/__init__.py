"""The burst format, and how a receiver finds and decodes it."""
