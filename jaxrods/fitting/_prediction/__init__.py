"""The model's value for every measurement, as one compiled function of the parameters."""
