"""How models are simulated. Methods use it through `Run`: advance particles, select among them."""
