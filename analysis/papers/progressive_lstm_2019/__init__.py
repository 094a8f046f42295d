"""Bak and Lee (2019): SOH and remaining life by a progressive LSTM."""
