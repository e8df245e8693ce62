"""What happens to the field along a ray: reflection, transmission, diffraction and scattering."""
