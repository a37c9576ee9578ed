"""Sensing: decoded bursts as radar pulses. `radar.py` joins the stages."""
