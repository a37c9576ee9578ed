"""Where samples and payloads come from and go: radios, recordings, sockets, taps."""
