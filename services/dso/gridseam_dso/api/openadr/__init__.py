"""The routes of an OpenADR 3.1 VTN. The specification's own OpenAPI document describes them."""
