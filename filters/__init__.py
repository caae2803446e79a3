"""Arrays in, arrays out: weights, resampling, tempering, rejuvenation and Kalman filters."""
