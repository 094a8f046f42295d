"""Chen, Xu and Zhou (2018): permutation entropy, and remaining life by VMD-ARIMA-GM(1,1)."""
