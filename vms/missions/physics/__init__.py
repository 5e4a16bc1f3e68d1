"""Forces, thrusters, and the one declaration of a spacecraft's motion."""
