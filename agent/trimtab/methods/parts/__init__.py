"""The parts that the methods of Marchetti (2009) are built from."""
