"""The spectra and the transport of a finished loop, with their errors and their warnings."""
