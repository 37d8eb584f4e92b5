"""Dense multipath: clusters of diffuse power, fitted beside the specular paths."""
