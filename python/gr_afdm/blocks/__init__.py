"""GNU Radio blocks, one a file: buffers and tags, no mathematics."""
