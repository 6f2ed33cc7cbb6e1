"""The scales on which values are modelled: transforms, bounds and closed life tables."""
