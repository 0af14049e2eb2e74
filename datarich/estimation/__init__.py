"""What a user calls to estimate: `estimate`, `find_mode` and `placebo`."""
