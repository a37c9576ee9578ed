"""Signal processing that knows nothing of channels: transforms, layout, QAM, solver."""
