"""Working out answers from a store: selecting, totalling, comparing and tracing."""
