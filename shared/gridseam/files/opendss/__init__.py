"""The files of an OpenDSS model: finding them, joining them, and packing them for an upload."""
