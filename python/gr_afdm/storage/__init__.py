"""What every command and study needs to write files: what may be written, and how."""
