"""Training one model: maximum likelihood, MMI and networks."""
