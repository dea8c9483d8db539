"""Series to train on and to judge by, real and generated. None of this is in the wheel."""
