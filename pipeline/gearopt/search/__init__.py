"""The Bayesian optimiser and the two searchers. They only suggest; nothing here moves a bound."""
