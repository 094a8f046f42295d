"""Shinde and others (2022): the 2019 DNN paper's task, by a stacked LSTM."""
