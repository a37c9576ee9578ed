"""A file that arrives whole or not at all: its packets, their sender and their receiver."""
