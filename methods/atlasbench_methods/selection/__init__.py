"""Tang et al. 2020: atlas selection by squeeze-and-excitation."""
