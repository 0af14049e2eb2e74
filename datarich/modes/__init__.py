"""The search for a posterior's modes, which the sampler and `find_mode` share."""
