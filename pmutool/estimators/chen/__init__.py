"""Chen, Sahinoglu and Li, "Fast frequency and phase estimation in three phase power systems"."""
