"""The highest point of a posterior, in the parameters' own units, and the curvature there."""
