"""Where each kind of aperture looks for paths in the residual."""
