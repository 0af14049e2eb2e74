"""A small interpreter of MATLAB. It reads files near the model, and can write or start nothing."""
