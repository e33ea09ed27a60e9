"""Day-ahead on/off plans for four household appliances, after Clavijo-Camacho et al. (2025)."""
