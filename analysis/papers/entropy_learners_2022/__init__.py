"""The 2022 entropy paper: the next cycle's capacity by LSTM, ARIMA and Q-learning."""
