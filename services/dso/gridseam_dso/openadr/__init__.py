"""The DSO's records as the objects of OpenADR 3.1. Its routes are in `api/openadr/`."""
