"""What all models are made of: parameters, priors and the state-space form. No PyMC here."""
