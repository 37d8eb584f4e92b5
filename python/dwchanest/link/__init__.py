"""The link in the time domain: OFDM, the channel, synchronisation, calibration and beams."""
