"""From names, units and waveforms to groups of channels, and their samples."""
