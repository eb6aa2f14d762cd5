"""The network model, its file readers, power flow and continuation."""
