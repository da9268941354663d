"""Video files, AVIF and capture devices, through PyAV."""
