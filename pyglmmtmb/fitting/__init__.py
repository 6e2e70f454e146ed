"""From a Model and its records to R's answer."""
