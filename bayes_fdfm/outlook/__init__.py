"""What is known at an origin of the regressors' future, and draws of the rest."""
