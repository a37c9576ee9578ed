"""Each waveform's half of the burst decoder."""
