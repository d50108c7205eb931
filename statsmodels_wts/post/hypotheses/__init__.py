"""Tests of parameters, of terms and of the model."""
