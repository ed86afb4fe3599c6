"""One stochastic inventory LP, written for each modelling tool."""
