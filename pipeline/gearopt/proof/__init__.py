"""The run folder and its journal, which is also the certificate. Nothing here does arithmetic."""
