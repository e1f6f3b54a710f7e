"""Every coupling matrix of a topology that has a given response."""
