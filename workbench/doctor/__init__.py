"""`rstloop doctor`: what is right and wrong with the computer, the link and the motor."""
