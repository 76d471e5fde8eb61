"""From a telematics export to trips."""
