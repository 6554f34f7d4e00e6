"""`recurrent-pg`: a policy gradient on a small recurrent network, from pairs of episodes with the same disturbances."""
