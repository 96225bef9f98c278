"""Monte Carlo of hard spherocylinders. It knows nothing of the theory, nor of the studies."""
