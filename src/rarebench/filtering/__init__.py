"""Conditions a model on measurements, and gives the risk from then on."""
