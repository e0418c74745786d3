"""Adversaries that know nothing but examples."""
