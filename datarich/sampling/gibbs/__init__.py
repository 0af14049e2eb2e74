"""The Gibbs steps: draws of parameters given the states."""
