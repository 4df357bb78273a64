"""This package shortens a signal to a mission signal that does nearly the same damage.

The method is wavelet bump extraction (Abdullah et al., 2007). `wavelets` splits the signal into
frequency groups, `bumps` finds the transients in each, `search` lowers the trigger until the
conditions in `figures` hold, and `joining` joins what is kept. `mission` runs these steps.
"""
