"""Power as curves and images with named axes, which any plotting library can draw."""
